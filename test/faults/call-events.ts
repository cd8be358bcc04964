import { z } from "zod";

/** Each step of a call feeds the next, and the last replies to the first. */
export const CALL_STEPS = ["caller", "stt", "tts"] as const;
export type CallStep = (typeof CALL_STEPS)[number];

/** The payload of every packet in a call. */
export const callPacketSchema = z.object({
  type: z.enum(["word", "transcript", "question", "frame", "last words"]),
  /** With the type, it is the same when a step's next handler sends the packet again. */
  number: z.number(),
  /** A frame has its question's number, and this place in the answer. */
  part: z.number().optional(),
  /** True if it must arrive, from this handler or another. */
  kept: z.boolean(),
  /** The question that it is or answers. A question that is asked again is another. */
  question: z.string().optional(),
  /** The handler that sent it, its place among that handler's packets, and when. */
  sender: z.string(),
  serial: z.number(),
  sentAt: z.number(),
});
export type CallPacket = z.infer<typeof callPacketSchema>;

/** `handler` names one call of an engram's function, as `PROCESS/ID`. */
const inHandler = z.object({ step: z.enum(CALL_STEPS), handler: z.string() });

export const callEventSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("started") }),
  z.object({ type: z.literal("ended"), phase: z.string() }),
  /** `closing`: it is about to end its output. `interrupting` and `interrupted` enclose `ctx.interrupt`. */
  inHandler.extend({ type: z.enum(["began", "input-ended", "closing", "interrupting", "interrupted"]) }),
  inHandler.extend({ type: z.enum(["sent", "got"]), packet: callPacketSchema }),
  /** An interrupt has aborted the signal of a packet of this question. */
  inHandler.extend({ type: z.literal("aborted"), question: z.string() }),
]);
export type CallEvent = z.infer<typeof callEventSchema>;

export function packetName({ type, number, part }: CallPacket): string {
  return part ? `${type} ${number}.${part}` : `${type} ${number}`;
}
