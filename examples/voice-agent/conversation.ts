import { z } from "zod";

// The model gets two kinds of packet, because an interrupt must stop its answer and lose nothing that was said.

/** A line of the conversation. It is sent with `interruptible: false`, so its signal does not abort at an interrupt. */
export const lineSchema = z.object({ role: z.enum(["user", "system"]), content: z.string() });

/** Asks for an answer to the lines so far. An interrupt discards it, or aborts the answer that it began. */
export const CUE = { type: "cue" };

export function isCue(payload: Record<string, unknown> | undefined): boolean {
  return payload?.type === CUE.type;
}
