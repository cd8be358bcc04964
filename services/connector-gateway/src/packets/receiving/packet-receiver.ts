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
import type { SessionContext } from "../session/session-context.ts";
import type { StepIdentity } from "../session/step-identity.ts";
import { AckPacer } from "./ack-pacer.ts";
import { AckPoints } from "./ack-points.ts";
import { CreditGate } from "./credit-gate.ts";
import { decode } from "./decode.ts";
import { removeHubMetadata } from "./remove-hub-metadata.ts";

const MAX_UNFINISHED = 64;
/** How closely the expiry of an unfinished message keeps its time. */
const TICK_MS = 5_000;

/** A call's packets: decoded, or in groups as they came over the wire. */
export type IncomingPackets = AsyncIterable<Packet | Uint8Array[]>;

/** Whoever the packets are from. */
export interface PacketSource {
  /** Whether its packets are being taken now. Notify the session when that may have changed. */
  maySend(): boolean;
  /** A whole and valid message of its own is about to be stored. */
  onMessage?(message: Packet): void;
  /** This many of the packets it sent on this call are stored. */
  onStored(count: number): void;
}

type PacketReceiverState = "reading" | "assembling" | "blocked";

/** Checks a call's packets, puts chunks together, and hands whole messages to the intake. */
export class PacketReceiver {
  readonly creditGate: CreditGate;
  readonly #context: SessionContext;
  readonly #identity: StepIdentity;
  readonly #changed: Notifier;
  readonly #source: PacketSource;
  readonly #chunks: ChunkAssembler;
  readonly #chunkArrived = new Notifier();
  readonly #ackPoints = new AckPoints();
  readonly #ackPacer = new AckPacer(() => this.#reportStored());
  /** The producer's packets that were acknowledged on earlier calls. */
  readonly #ackedEarlier: number;
  #packetCount = 0;
  #acked = 0;
  #lastNotPlain = 0;
  /** Stands still while the call is held back, because a chunk that is not being read is not late. */
  #chunkClock = 0;
  #waitingToStore = false;
  /** Of the last plain packet. The first of each format is decoded, for the capabilities that it shows. */
  #plainFormat = 0;

  constructor(
    context: SessionContext,
    identity: StepIdentity,
    opened: OpenSessionResponse,
    changed: Notifier,
    source: PacketSource,
  ) {
    const { run, step, shard, producer } = identity;
    this.#context = context;
    this.#identity = identity;
    this.#changed = changed;
    this.#source = source;
    this.#ackedEarlier = producer.acked;
    const medium = opened.ingressOnDisk ? "disk" : "memory";
    const producerInLog = {
      subject: subjects.ingress(medium, shard),
      run,
      runUid: opened.runUid,
      step,
      id: producer.id,
    };
    this.creditGate = new CreditGate(context.ingress, changed, producerInLog, (number) => {
      this.#ackPoints.stored(number - this.#ackedEarlier);
      if (this.#lastNotPlain > this.#acked) this.flushAcks();
      else this.#ackPacer.stored(number - this.#ackedEarlier - this.#acked);
    });
    this.#chunks = new ChunkAssembler({
      maxOpen: MAX_UNFINISHED,
      shared: context.chunkBudget,
      onExpired: (message): void => {
        context.packetMetrics.dropped.inc({ reason: "chunks_expired" });
        context.log.warn(
          { run: run.name, step, ...message },
          "dropped a message whose chunks did not all come",
        );
      },
    });
  }

  get #state(): PacketReceiverState {
    if (this.#waitingToStore) return "blocked";
    return this.#chunks.open > 0 ? "assembling" : "reading";
  }

  /** Lasts until `packets` end or `signal` aborts. */
  async run(packets: IncomingPackets, signal: AbortSignal): Promise<void> {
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
    this.#context.packetMetrics.heartbeats.inc({
      storyrun: this.#identity.run.name,
      step: this.#identity.step,
    });
  }

  async #read(packets: IncomingPackets, signal: AbortSignal): Promise<void> {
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
    const known = this.#plainFormat;
    const format = scanPlain(bytes);
    this.#plainFormat = format || known;
    if (format === 0 || format !== known || !this.#source.maySend()) return false;
    if (!this.creditGate.offer(this.#ackedEarlier + this.#packetCount + 1, bytes)) return false;
    this.#ackPoints.queued(++this.#packetCount);
    if (this.#chunks.open === 0) this.#ackPoints.mark(this.#packetCount);
    return true;
  }

  async #take(packet: Packet, signal: AbortSignal): Promise<void> {
    if (isHeartbeat(packet)) return this.countHeartbeat();
    this.#lastNotPlain = ++this.#packetCount;
    const message = this.#complete(packet);
    const stores = message && !isIdleKind(message.metadata[metadataKeys.kind]);
    if (stores) await this.#queue(message, isChunk(packet), signal);
    if (signal.aborted) return;
    if (this.#chunks.open === 0) this.#ackPoints.mark(this.#packetCount);
    if (!stores) this.flushAcks();
  }

  /** The valid message that `packet` is or completes. */
  #complete(packet: Packet): Packet | undefined {
    this.#refuseIf(packetProblem(packet));
    if (!isChunk(packet)) return packet;
    try {
      const message = this.#chunks.add(packet, this.#chunkClock);
      this.#chunkArrived.notify();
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
    removeHubMetadata(message, this.#identity);
    const encoded = encodePacket(message);
    const charged = reassembled ? encoded.length : 0;
    this.#source.onMessage?.(message);
    this.#ackPoints.queued(this.#packetCount);
    this.#context.chunkBudget.bytes -= charged;
    this.#waitingToStore = true;
    try {
      if (!this.#source.maySend()) await this.#changed.until(() => this.#source.maySend(), signal);
      if (!signal.aborted)
        await this.creditGate.take(this.#ackedEarlier + this.#packetCount, encoded, signal);
    } finally {
      this.#waitingToStore = false;
      this.#context.chunkBudget.bytes += charged;
    }
  }

  /** It ticks only while a message is unfinished, so that a silent step has no timer. */
  async #expireChunks(signal: AbortSignal): Promise<void> {
    while (await this.#chunkArrived.until(() => this.#chunks.open > 0, signal)) {
      await pause(TICK_MS, signal);
      if (!signal.aborted) this.#tick();
    }
  }

  #tick(): void {
    if (this.#state !== "assembling") return;
    this.#chunkClock += TICK_MS;
    this.#chunks.expire(this.#chunkClock);
    if (this.#chunks.open === 0) this.#ackPoints.mark(this.#packetCount);
    this.flushAcks();
  }

  /** Tells the sender now of all that is stored. */
  flushAcks(): void {
    this.#ackPacer.flush();
  }

  #reportStored(): void {
    const count = this.#ackPoints.advance();
    if (count === undefined) return;
    this.#acked = count;
    this.#source.onStored(count);
  }

  #refuseIf(problem: string | undefined): void {
    if (problem) throw this.#refusal(problem, Code.InvalidArgument);
  }

  #refusal(problem: string, code: Code): ConnectError {
    return new ConnectError(`packet ${this.#packetCount} of this stream is refused: ${problem}`, code);
  }
}
