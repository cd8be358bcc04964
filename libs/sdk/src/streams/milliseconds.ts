import { measure } from "@weir/documents/go-duration";
import { WeirError } from "../weir-error.ts";

/** Whole milliseconds from a number of them or a Go duration. `what` begins the error's sentence. */
export function millisecondsOf(what: string, value: number | string, maxMs: number): number {
  const ms = typeof value === "string" ? measure(value.trim()) : value;
  if (typeof ms === "string") throw new WeirError("invalid_argument", `${what}: ${ms}`);
  if (typeof ms === "number" && ms >= 0 && ms <= maxMs) return Math.ceil(ms);
  throw new WeirError("invalid_argument", `${what} is ${value}; it must be from 0 to ${maxMs} ms.`);
}
