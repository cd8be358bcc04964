// Parsers of command-line values. What they throw counts as wrong usage.

import type { Json, JsonObject } from "@weir/documents";
import { longIntegerIn, longIntegerProblem, parseExactly } from "@weir/documents/long-integers";
import { messageOf } from "@weir/tasks";
import { InvalidArgumentError } from "commander";

export function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("Give a port from 1 to 65535, or 0 for a free one.");
}

export function parseJson(text: string): Json {
  try {
    return parseExactly(text);
  } catch (error) {
    throw new InvalidArgumentError(`It is not JSON (${messageOf(error)}). Quote it like '{"key": "value"}'.`);
  }
}

export function parseJsonObject(text: string): JsonObject {
  const value = parseJson(text);
  const found = longIntegerIn(value);
  if (found) throw new InvalidArgumentError(`${longIntegerProblem(found)}.`);
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
  throw new InvalidArgumentError(`Give a JSON object, like '{"key": "value"}'.`);
}

/** An empty name is usually an unset shell variable, and must not fall back to a default. */
export function parseName(text: string): string {
  if (text !== "") return text;
  throw new InvalidArgumentError("It is empty.");
}

export function parseRate(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number, or 0 for no limit.");
}
