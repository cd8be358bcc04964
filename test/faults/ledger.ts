import { appendFileSync, closeSync, openSync, readSync } from "node:fs";
import { z } from "zod";
import { callEventSchema } from "./call-events.ts";

/**
 * `packets` are durable, `memory` packets are only `at_least_once`, and `checkpoints` are signals with a large one. The
 * items of `calls` are the words that callers say.
 */
export const FLOWS = [
  "packets",
  "memory",
  "signals",
  "checkpoints",
  "timers",
  "hooks",
  "agents",
  "calls",
] as const;
export type Flow = (typeof FLOWS)[number];

/** Items are numbered 1, 2, 3 within their lane. Every `time` is from `now`. */
export const itemSchema = z.object({ flow: z.enum(FLOWS), lane: z.string(), number: z.number() });
export type Item = z.infer<typeof itemSchema>;

const time = z.number();

const entrySchema = z.discriminatedUnion("kind", [
  /** A client was told that the item is taken. `time` is when it first offered it, plus a timer's delay. */
  itemSchema.extend({ kind: z.literal("told"), time }),
  itemSchema.extend({
    kind: z.literal("arrived"),
    time,
    /** What a permitted repeat keeps: a packet's sequence, a signal's place in its run, a hook's id. */
    identity: z.string(),
    /** The process that got a packet. */
    receiver: z.string().optional(),
    /** The number that the checkpoint held when a signal's turn began. */
    checkpoint: z.number().optional(),
  }),
  /** A second node of the broker was killed, so no majority has the memory streams any more. */
  z.object({ kind: z.literal("quorum-died"), time }),
  /** The executor fired the stop hook of a lane's agent. `time` is when it took the agent for lost. */
  z.object({ kind: z.literal("lapsed"), lane: z.string(), time }),
  /** The agents' process died, was frozen or cut off, or can reach a gateway again at `time`. */
  z.object({ kind: z.enum(["agents-died", "agents-cut-off", "agents-back"]), time }),
  /** `call` is the name of a Story run. */
  z.object({ kind: z.literal("call"), call: z.string(), event: callEventSchema, time }),
  /** An episode begins that may break the connections of a call's steps, or is over. */
  z.object({ kind: z.enum(["connections-at-risk", "connections-safe"]), time }),
]);

export type Entry = z.infer<typeof entrySchema>;
export type Told = Extract<Entry, { kind: "told" }>;
export type Arrival = Extract<Entry, { kind: "arrived" }>;

/** Milliseconds on a clock that all processes of the machine share. */
export function now(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}

/** A file to which every process of a run appends what it sees, and which so has all events in their order. */
export class Ledger {
  readonly path: string;
  readonly #file: number;
  readonly #buffer = Buffer.alloc(64 * 1024);
  #position = 0;

  constructor(path: string) {
    this.path = path;
    this.#file = openSync(path, "a+");
  }

  /** The write is synchronous, so a SIGKILL after this loses no entry. */
  append(entry: Entry): void {
    appendFileSync(this.#file, `${JSON.stringify(entry)}\n`);
  }

  /** The entries since the last call. One that is half written is left for the next. */
  *readNew(): Iterable<Entry> {
    for (;;) {
      const bytes = readSync(this.#file, this.#buffer, 0, this.#buffer.length, this.#position);
      const end = this.#buffer.subarray(0, bytes).lastIndexOf("\n");
      if (end < 0) return;
      this.#position += end + 1;
      for (const line of this.#buffer.toString("utf8", 0, end).split("\n"))
        yield entrySchema.parse(JSON.parse(line));
    }
  }

  close(): void {
    closeSync(this.#file);
  }
}
