import { z } from "zod";

const name = z.string().min(1);
/** The streams that the bearer may send signals to. */
const emitTo = z.array(name).optional();

export const grantSchema = z.discriminatedUnion("scope", [
  z.object({ scope: z.literal("admin") }),
  z.object({ scope: z.literal("read") }),
  z.object({ scope: z.literal("namespace"), namespace: name, emitTo }),
  z.object({ scope: z.literal("step"), namespace: name, run: name, step: name }),
  z.object({ scope: z.literal("engram"), namespace: name, engrams: z.array(name).min(1), emitTo }),
  /** `sendTo` holds the namespaces whose Story runs its turns may send packets into. */
  z.object({ scope: z.literal("worker"), stream: name, emitTo, sendTo: z.array(name).optional() }),
  z.object({ scope: z.literal("agent"), agent: name, emitTo }),
]);

/** What the bearer of a token may do. */
export type Grant = z.infer<typeof grantSchema>;
export type Scope = Grant["scope"];
