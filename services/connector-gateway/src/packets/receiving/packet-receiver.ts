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
  readCount,
  scanPlain,
} from "@weir/packet";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import type { OpenSessionResponse } from "@weir/proto/weir/v1/session";
import { abortable, Notifier, pause, together } from "@weir/tasks";
import type { SessionContext } from "../session/session-context.ts";
import type { StepIdentity } from "../session/step-identity.ts";
import { CreditedWriter } from "./credited-writer.ts";
import { decode } from "./decode.ts";
import { removeHubMetadata } from "./remove-hub-metadata.ts";
import { StoredAckPacer } from "./stored-ack-pacer.ts";
import { StoredAckPoints } from "./stored-ack-points.ts";

const MAX_UNFINISHED = 64;
/** How often unfinished chunked messages are checked for expiry. */
const TICK_MS = 5_000;

/** A call's packets: decoded, or in groups as they came over the wire. */
export type IncomingPackets = AsyncIterable<Packet | Uint8Array[]>;

/** The client that sends the packets, as each wire protocol presents it. */
export interface PacketSource {
  /** Whether its packets are being taken now. Notify the session when that may have changed. */
  maySend(): boolean;
  /** A whole and valid message of its own is about to be stored. */
  onMessage?(message: Packet): void;
  /** This many of the packets it sent on this call are stored. */
  onStored(count: number): void;
}

type PacketReceiverState = "reading" | "assembling" | "blocked";

/**
 * Receives one session's packets: validates them, reassembles chunks, and passes whole messages to the
 * CreditedWriter. It acknowledges a message only once it is in the ingress log, and never between two chunks, so
 * after a crash a producer that resends from its last ack loses nothing. Its states are:
 * - reading: no chunked message is unfinished.
 * - assembling: some message lacks chunks. Only in this state does the time to its expiry run.
 * - blocked: a message waits for credit or for the client's pause to end, and nothing more is read.
 */
export class PacketReceiver {
  readonly writer: CreditedWriter;
  readonly #context: SessionContext;
  readonly #identity: StepIdentity;
  readonly #changed: Notifier;
  readonly #source: PacketSource;
  readonly #chunks: ChunkAssembler;
  readonly #chunkArrived = new Notifier();
  readonly #ackPoints = new StoredAckPoints();
  readonly #ackPacer = new StoredAckPacer(() => this.#reportStored());
  /** The producer's packets that were acknowledged on earlier calls. */
  readonly #ackedEarlier: number;
  #packetCount = 0;
  #acked = 0;
  #lastNotPlain = 0;
  /**
   * The time by which chunks expire. It stops while blocked, since the missing chunks may be waiting unread.
   */
  #chunkClock = 0;
  #waitingToStore = false;
  /**
   * The format of the last plain packet. A packet in another format is decoded, so that Control can report
   * the new format as a capability.
   */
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
    this.writer = new CreditedWriter(context.ingress, changed, producerInLog, (number) => {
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

  /** The fast path: queues a plain packet without decoding it. False if it must be decoded, or must wait. */
  #takePlain(bytes: Uint8Array): boolean {
    const known = this.#plainFormat;
    const format = scanPlain(bytes);
    this.#plainFormat = format || known;
    if (format === 0 || format !== known || !this.#source.maySend()) return false;
    if (!this.writer.tryAppend(this.#ackedEarlier + this.#packetCount + 1, bytes)) return false;
    this.#ackPoints.queued(++this.#packetCount);
    if (this.#chunks.open === 0) this.#ackPoints.mark(this.#packetCount);
    return true;
  }

  async #take(packet: Packet, signal: AbortSignal): Promise<void> {
    if (isHeartbeat(packet)) {
      const heard = packet.metadata[metadataKeys.interruptHeard];
      return heard ? this.writer.setInterruptHeard(readCount(heard)) : this.countHeartbeat();
    }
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

  /**
   * A message is numbered by its last packet. A resent copy gets the same number, so the hub can drop the
   * repeat.
   */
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
      if (!signal.aborted) await this.writer.append(this.#ackedEarlier + this.#packetCount, encoded, signal);
    } finally {
      this.#waitingToStore = false;
      this.#context.chunkBudget.bytes += charged;
    }
  }

  /** The timer runs only while a message is unfinished, so that an idle session costs none. */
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

  /** Acknowledges all that is stored now, without the StoredAckPacer's delay. */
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
