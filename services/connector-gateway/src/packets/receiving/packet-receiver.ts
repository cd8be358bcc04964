import { Code, ConnectError } from "@connectrpc/connect";
import { subjects } from "@weir/broker";
import {
  ChunkAssembler,
  ChunkError,
  encodePacket,
  isChunk,
  isHeartbeat,
  isIdleKind,
  metadataKeys,
  type Packet,
  packetProblem,
  scanPlain,
} from "@weir/packet";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { OpenSessionResponse } from "@weir/proto/weir/v1/session";
import { abortable, Notifier, pause, together } from "@weir/tasks";
import type { PacketContext } from "../packet-context.ts";
import type { Identity } from "../session/step-identity.ts";
import { AckPacer } from "./ack-pacer.ts";
import { AckPoints } from "./ack-points.ts";
import { Intake } from "./credit-gate.ts";
import { decode } from "./decode.ts";
import { removeHubMarks } from "./remove-hub-metadata.ts";

const MAX_UNFINISHED = 64;
/** How closely the expiry of an unfinished message keeps its time. */
const TICK_MS = 5_000;

/** A call's packets: decoded, or in groups as they came over the wire. */
export type Incoming = AsyncIterable<Packet | Uint8Array[]>;

/** Whoever the packets are from. */
export interface Sender {
  /** Whether its packets are being taken now. Notify the session when that may have changed. */
  maySend(): boolean;
  /** A whole and valid message of its own is about to be stored. */
  onMessage?(message: Packet): void;
  /** This many of the packets it sent on this call are stored. */
  onStored(count: number): void;
}

/** Checks a call's packets, puts chunks together, and hands whole messages to the intake. */
export class Inlet {
  readonly intake: Intake;
  readonly #context: PacketContext;
  readonly #identity: Identity;
  readonly #changed: Notifier;
  readonly #sender: Sender;
  readonly #chunks: ChunkAssembler;
  readonly #chunkCame = new Notifier();
  readonly #acks = new AckPoints();
  readonly #pacer = new AckPacer(() => this.#reportStored());
  /** The producer's packets that were acknowledged on earlier calls. */
  readonly #before: number;
  #count = 0;
  #acked = 0;
  #lastNotPlain = 0;
  /** Stands still while the call is held back, because a chunk that is not being read is not late. */
  #clock = 0;
  #holding = false;
  /** Of the last plain packet. The first of each format is decoded, for the capabilities that it shows. */
  #format = 0;

  constructor(
    context: PacketContext,
    identity: Identity,
    opened: OpenSessionResponse,
    changed: Notifier,
    sender: Sender,
  ) {
    const { run, step, shard, producer } = identity;
    this.#context = context;
    this.#identity = identity;
    this.#changed = changed;
    this.#sender = sender;
    this.#before = producer.acked;
    const medium = opened.ingressOnDisk ? "disk" : "memory";
    const source = {
      subject: subjects.ingress(medium, shard),
      run,
      runUid: opened.runUid,
      step,
      id: producer.id,
    };
    this.intake = new Intake(context.ingress, changed, source, (number) => {
      this.#acks.stored(number - this.#before);
      if (this.#lastNotPlain > this.#acked) this.acknowledge();
      else this.#pacer.stored(number - this.#before - this.#acked);
    });
    this.#chunks = new ChunkAssembler({
      maxOpen: MAX_UNFINISHED,
      shared: context.chunkBudget,
      onExpired: (message): void => {
        context.counts.dropped.inc({ reason: "chunks_expired" });
        context.log.warn(
          { run: run.name, step, ...message },
          "dropped a message whose chunks did not all come",
        );
      },
    });
  }

  /** Lasts until `packets` end or `signal` aborts. */
  async run(packets: Incoming, signal: AbortSignal): Promise<void> {
    try {
      await together(signal, [
        (running) => this.#read(packets, running),
        (running) => this.#expireChunks(running),
      ]);
    } finally {
      this.#chunks.clear();
    }
  }

  countHeartbeat(): void {
    this.#context.counts.heartbeats.inc({ storyrun: this.#identity.run.name, step: this.#identity.step });
  }

  async #read(packets: Incoming, signal: AbortSignal): Promise<void> {
    for await (const next of abortable(packets, signal)) {
      if (!Array.isArray(next)) await this.#take(next, signal);
      else
        for (const bytes of next) {
          if (!this.#takePlain(bytes)) await this.#take(decode(DataRequestSchema, bytes), signal);
          if (signal.aborted) return;
        }
    }
    // The producer has said that no more chunks will come.
    if (!signal.aborted) this.#chunks.expire(Number.POSITIVE_INFINITY);
  }

  /** Stores a plain packet as it came, if nothing has to be waited for. */
  #takePlain(bytes: Uint8Array): boolean {
    const known = this.#format;
    const format = scanPlain(bytes);
    this.#format = format || known;
    if (format === 0 || format !== known || !this.#sender.maySend()) return false;
    if (!this.intake.offer(this.#before + this.#count + 1, bytes)) return false;
    this.#acks.queued(++this.#count);
    if (this.#chunks.open === 0) this.#acks.mark(this.#count);
    return true;
  }

  async #take(packet: Packet, signal: AbortSignal): Promise<void> {
    if (isHeartbeat(packet)) return this.countHeartbeat();
    this.#lastNotPlain = ++this.#count;
    const message = this.#complete(packet);
    const stores = message && !isIdleKind(message.metadata[metadataKeys.kind]);
    if (stores) await this.#queue(message, isChunk(packet), signal);
    if (signal.aborted) return;
    if (this.#chunks.open === 0) this.#acks.mark(this.#count);
    if (!stores) this.acknowledge();
  }

  /** The valid message that `packet` is or completes. */
  #complete(packet: Packet): Packet | undefined {
    this.#refuseIf(packetProblem(packet));
    if (!isChunk(packet)) return packet;
    try {
      const message = this.#chunks.add(packet, this.#clock);
      this.#chunkCame.notify();
      if (message) this.#refuseIf(packetProblem(message, { whole: true }));
      return message;
    } catch (error) {
      if (!(error instanceof ChunkError)) throw error;
      throw this.#refusal(
        error.message,
        error.reason === "invalid" ? Code.InvalidArgument : Code.ResourceExhausted,
      );
    }
  }

  /** A message takes the number of its last packet, which is the same when the producer sends it again. */
  async #queue(message: Packet, reassembled: boolean, signal: AbortSignal): Promise<void> {
    removeHubMarks(message, this.#identity);
    const encoded = encodePacket(message);
    const charged = reassembled ? encoded.length : 0;
    this.#sender.onMessage?.(message);
    this.#acks.queued(this.#count);
    this.#context.chunkBudget.bytes -= charged;
    this.#holding = true;
    try {
      if (!this.#sender.maySend()) await this.#changed.until(() => this.#sender.maySend(), signal);
      if (!signal.aborted) await this.intake.take(this.#before + this.#count, encoded, signal);
    } finally {
      this.#holding = false;
      this.#context.chunkBudget.bytes += charged;
    }
  }

  /** It ticks only while a message is unfinished, so that a silent step has no timer. */
  async #expireChunks(signal: AbortSignal): Promise<void> {
    while (await this.#chunkCame.until(() => this.#chunks.open > 0, signal)) {
      await pause(TICK_MS, signal);
      if (!signal.aborted) this.#tick();
    }
  }

  #tick(): void {
    if (this.#holding || this.#chunks.open === 0) return;
    this.#clock += TICK_MS;
    this.#chunks.expire(this.#clock);
    if (this.#chunks.open === 0) this.#acks.mark(this.#count);
    this.acknowledge();
  }

  /** Tells the sender now of all that is stored. */
  acknowledge(): void {
    this.#pacer.flush();
  }

  #reportStored(): void {
    const count = this.#acks.advance();
    if (count === undefined) return;
    this.#acked = count;
    this.#sender.onStored(count);
  }

  #refuseIf(problem: string | undefined): void {
    if (problem) throw this.#refusal(problem, Code.InvalidArgument);
  }

  #refusal(problem: string, code: Code): ConnectError {
    return new ConnectError(`packet ${this.#count} of this stream is refused: ${problem}`, code);
  }
}
