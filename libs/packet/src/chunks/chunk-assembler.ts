import { MAX_MESSAGE_BYTES } from "../bounds.ts";
import type { Packet } from "../packet.ts";
import { streamEnvelopeProblem } from "./check-chunk.ts";
import { PartialMessage } from "./partial-message.ts";

const IDLE_MS = 120_000;
const MAX_OPEN = 256;
/** Finished messages whose late repeats are still recognised. */
const REMEMBERED = 256;

/** A chunk that cannot be used: its fields are `invalid`, or there is no `capacity` to hold it. */
export class ChunkError extends Error {
  override readonly name = "ChunkError";
  readonly reason: "invalid" | "capacity";

  constructor(reason: ChunkError["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}

export interface ExpiredMessage {
  streamId: string;
  chunkId: string;
  received: number;
  chunkCount: number;
}

/** What is still free of an allowance that several assemblers draw on. */
export interface ChunkBudget {
  bytes: number;
  messages: number;
}

export interface AssemblerOptions {
  /** Told of each unfinished message that is given up. */
  onExpired?(message: ExpiredMessage): void;
  /** How long a message may go without a chunk. 2 minutes by default. */
  idleMs?: number;
  /** The most chunk bytes held at once. 64 MiB by default. */
  maxBytes?: number;
  /** The most unfinished messages. 256 by default. */
  maxOpen?: number;
  shared?: ChunkBudget;
}

/**
 * Puts the chunks of one connection together into messages, in whatever order they come. It holds the unfinished
 * messages in memory, within its own limits and a budget shared with other connections. They are lost with the
 * connection, so no chunk may be acknowledged before its message is whole. Times are in milliseconds.
 */
export class ChunkAssembler {
  readonly #options: AssemblerOptions;
  readonly #shared: ChunkBudget;
  readonly #open = new Map<string, PartialMessage>();
  /** When each was finished, oldest first. */
  readonly #finished = new Map<string, number>();
  #bytes = 0;

  constructor(options: AssemblerOptions = {}) {
    this.#options = options;
    this.#shared = options.shared ?? { bytes: Number.POSITIVE_INFINITY, messages: Number.POSITIVE_INFINITY };
  }

  /** How many messages are unfinished. */
  get open(): number {
    return this.#open.size;
  }

  /** The message that `packet` completes, or `packet` itself if it is no chunk. Throws `ChunkError`. */
  add(packet: Packet, now: number): Packet | undefined {
    const problem = streamEnvelopeProblem(packet);
    if (problem) throw new ChunkError("invalid", problem);
    const { envelope, frame } = packet;
    if (!envelope?.chunkCount || frame.case !== "binary") return packet;

    this.expire(now);
    const key = JSON.stringify([envelope.streamId, envelope.partition, envelope.chunkId]);
    if (this.#finished.has(key)) return undefined;
    const partial =
      this.#open.get(key) ?? this.#begin(key, new PartialMessage(packet, envelope, frame.value));
    const conflict = partial.conflict(packet, envelope, frame.value);
    if (conflict) {
      this.#release(key, partial);
      throw new ChunkError("invalid", `chunked message "${envelope.chunkId}": ${conflict}`);
    }
    partial.touched = now;
    if (partial.has(envelope.chunkIndex)) return undefined;
    this.#reserve(frame.value.payload.length);
    partial.add(envelope, frame.value.payload);
    if (partial.received < envelope.chunkCount) return undefined;
    this.#release(key, partial);
    this.#finished.set(key, now);
    return partial.join();
  }

  /** Gives up the messages that have been idle too long. `add` does so too, but only for a chunk. */
  expire(now: number): void {
    const { idleMs = IDLE_MS, onExpired } = this.#options;
    for (const [key, partial] of this.#open) {
      if (now - partial.touched < idleMs) continue;
      this.#release(key, partial);
      const { streamId, chunkId, chunkCount } = partial.envelope;
      onExpired?.({ streamId, chunkId, chunkCount, received: partial.received });
    }
    for (const [key, time] of this.#finished) {
      if (this.#finished.size <= REMEMBERED && now - time < idleMs) break;
      this.#finished.delete(key);
    }
  }

  /** Forgets everything, and returns what it held to the shared budget. */
  clear(): void {
    for (const [key, partial] of this.#open) this.#release(key, partial);
    this.#finished.clear();
  }

  #begin(key: string, partial: PartialMessage): PartialMessage {
    const { maxOpen = MAX_OPEN } = this.#options;
    if (this.open >= maxOpen)
      throw new ChunkError("capacity", `${maxOpen} chunked messages are unfinished, which is the most`);
    if (this.#shared.messages < 1 || this.#shared.bytes < partial.headBytes) throw sharedIsSpent();
    this.#shared.messages--;
    this.#shared.bytes -= partial.headBytes;
    this.#open.set(key, partial);
    return partial;
  }

  #reserve(bytes: number): void {
    const { maxBytes = MAX_MESSAGE_BYTES } = this.#options;
    if (this.#bytes + bytes > maxBytes)
      throw new ChunkError("capacity", `unfinished chunked messages may hold ${maxBytes} bytes, and no more`);
    if (this.#shared.bytes < bytes) throw sharedIsSpent();
    this.#bytes += bytes;
    this.#shared.bytes -= bytes;
  }

  #release(key: string, { bytes, headBytes }: PartialMessage): void {
    this.#open.delete(key);
    this.#bytes -= bytes;
    this.#shared.bytes += bytes + headBytes;
    this.#shared.messages++;
  }
}

function sharedIsSpent(): ChunkError {
  return new ChunkError(
    "capacity",
    "the server has no room for more unfinished chunked messages; send it again later",
  );
}
