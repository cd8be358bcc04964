import { parseExactly } from "@weir/documents/long-integers";
import { type JsonRules, jsonTextOf } from "../json-text.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** `what` names the value in the error, if JSON cannot hold it. */
export function encodeJson(what: string, value: unknown, rules?: JsonRules): Uint8Array {
  return encoder.encode(jsonTextOf(what, value, rules));
}

export function decodeText(json: Uint8Array): string {
  return decoder.decode(json);
}

export function decodeJson<Value = unknown>(json: Uint8Array): Value {
  return parseExactly<Value>(decodeText(json));
}
