import { messageOf } from "@weir/tasks";
import { WeirError } from "../weir-error.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** `what` names the value in the error, if JSON cannot hold it. */
export function encodeJson(what: string, value: unknown): Uint8Array {
  let text: string | undefined;
  try {
    text = JSON.stringify(value ?? null);
  } catch (cause) {
    throw new WeirError("invalid_argument", `The ${what} is not JSON: ${messageOf(cause)}`, { cause });
  }
  if (text === undefined)
    throw new WeirError("invalid_argument", `The ${what} is a ${typeof value}, not JSON.`);
  return encoder.encode(text);
}

export function decodeJson<Value = unknown>(json: Uint8Array): Value {
  return JSON.parse(decoder.decode(json));
}
