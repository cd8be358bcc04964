import { z } from "zod";
import { measure } from "../go-duration.ts";

export { parseDuration } from "../go-duration.ts";

/** A Go duration of zero or more, read as milliseconds. */
export const durationSchema: z.ZodType<number, string> = z.string().transform((text, context) => {
  const result = measure(text.trim());
  if (typeof result === "number" && result >= 0) return result;
  context.addIssue(typeof result === "string" ? result : `"${text}" is negative. Remove the minus sign.`);
  return z.NEVER;
});

export const positiveDurationSchema: z.ZodType<number, string> = durationSchema.refine(
  (ms) => ms > 0,
  "must be longer than zero. Write a duration such as 10s, or leave the field out.",
);
