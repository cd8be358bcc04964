import { z } from "zod";

export const FLOWS = ["packets", "signals", "hooks"] as const;
export type Flow = (typeof FLOWS)[number];

/** Items are numbered 1, 2, 3 within their lane. `time` is from `now`. */
const item = { flow: z.enum(FLOWS), lane: z.string(), number: z.number(), time: z.number() };

export const entrySchema = z.discriminatedUnion("kind", [
  /** A client was told that the item is stored. `time` is when it first offered it. */
  z.object({ kind: z.literal("told"), ...item }),
  z.object({
    kind: z.literal("arrived"),
    ...item,
    /** What a permitted repeat keeps: a packet's sequence, a signal's place in its run, a hook's id. */
    identity: z.string(),
    /** The process that got a packet. */
    receiver: z.string().optional(),
    /** The number that the checkpoint held when a signal's turn began. */
    checkpoint: z.number().optional(),
  }),
]);

export type Entry = z.infer<typeof entrySchema>;
export type Arrival = Extract<Entry, { kind: "arrived" }>;

/** Milliseconds on a clock that all processes of the machine share. */
export function now(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}

/** A write to a pipe is synchronous, so a SIGKILL after this loses no entry. */
export function print(entry: Entry): void {
  process.stdout.write(`${JSON.stringify(entry)}\n`);
}

export function parseEntries(output: string): Entry[] {
  return (output.match(/^\{"kind".*\}$/gm) ?? []).map((line) => entrySchema.parse(JSON.parse(line)));
}
