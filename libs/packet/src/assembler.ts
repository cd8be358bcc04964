import { Assembly } from "./assembly.ts";
import { MAX_MESSAGE_BYTES } from "./bounds.ts";
import { streamEnvelopeProblem } from "./check-chunk.ts";
import type { Packet } from "./packet.ts";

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

/** Puts the chunks of one connection together, in whatever order they come. Times are in milliseconds. */
export class ChunkAssembler {
  readonly #options: AssemblerOptions;
  readonly #shared: ChunkBudget;
  readonly #open = new Map<string, Assembly>();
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
    const assembly = this.#open.get(key) ?? this.#begin(key, new Assembly(packet, envelope, frame.value));
    const conflict = assembly.conflict(packet, envelope, frame.value);
    if (conflict) {
      this.#release(key, assembly);
      throw new ChunkError("invalid", `chunked message "${envelope.chunkId}": ${conflict}`);
    }
    assembly.touched = now;
    if (assembly.has(envelope.chunkIndex)) return undefined;
    this.#reserve(frame.value.payload.length);
    assembly.add(envelope, frame.value.payload);
    if (assembly.received < envelope.chunkCount) return undefined;
    this.#release(key, assembly);
    this.#finished.set(key, now);
    return assembly.join();
  }

  /** Gives up the messages that have been idle too long. `add` does so too, but only for a chunk. */
  expire(now: number): void {
    const { idleMs = IDLE_MS, onExpired } = this.#options;
    for (const [key, assembly] of this.#open) {
      if (now - assembly.touched < idleMs) continue;
      this.#release(key, assembly);
      const { streamId, chunkId, chunkCount } = assembly.envelope;
      onExpired?.({ streamId, chunkId, chunkCount, received: assembly.received });
    }
    for (const [key, time] of this.#finished) {
      if (this.#finished.size <= REMEMBERED && now - time < idleMs) break;
      this.#finished.delete(key);
    }
  }

  /** Forgets everything, and returns what it held to the shared budget. */
  clear(): void {
    for (const [key, assembly] of this.#open) this.#release(key, assembly);
    this.#finished.clear();
  }

  #begin(key: string, assembly: Assembly): Assembly {
    const { maxOpen = MAX_OPEN } = this.#options;
    if (this.open >= maxOpen)
      throw new ChunkError("capacity", `${maxOpen} chunked messages are unfinished, which is the most`);
    if (this.#shared.messages < 1 || this.#shared.bytes < assembly.headBytes) throw sharedIsSpent();
    this.#shared.messages--;
    this.#shared.bytes -= assembly.headBytes;
    this.#open.set(key, assembly);
    return assembly;
  }

  #reserve(bytes: number): void {
    const { maxBytes = MAX_MESSAGE_BYTES } = this.#options;
    if (this.#bytes + bytes > maxBytes)
      throw new ChunkError("capacity", `unfinished chunked messages may hold ${maxBytes} bytes, and no more`);
    if (this.#shared.bytes < bytes) throw sharedIsSpent();
    this.#bytes += bytes;
    this.#shared.bytes -= bytes;
  }

  #release(key: string, { bytes, headBytes }: Assembly): void {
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
