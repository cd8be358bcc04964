import type { Problem } from "./bounds.ts";

/** A Struct takes two or three levels of protobuf for each of JSON, and decoders stop at a hundred. */
export const MAX_NESTING = 32;

/** Why `value` is too deep to travel in a packet, if it is. */
export function nestingProblem(field: string, value: unknown): Problem {
  return isDeeperThan(value, MAX_NESTING) ? `${field} nests more than ${MAX_NESTING} levels deep` : undefined;
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((child) => isDeeperThan(child, levels - 1));
}
