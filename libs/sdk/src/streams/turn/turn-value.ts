import { WeirError } from "../../weir-error.ts";
import { encodeJson } from "../json.ts";

/** The most that a checkpoint or a result may take. */
const MAX_VALUE_BYTES: number = 16 * 1024 * 1024;

/** The JSON of what a turn commits: a checkpoint, a result or an emit's payload. */
export function encodeTurnValue(what: string, value: unknown): Uint8Array {
  const json = encodeJson(what, value, { refuseBuffers: true });
  if (json.length <= MAX_VALUE_BYTES) return json;
  throw new WeirError(
    "invalid_argument",
    `The ${what} is ${json.length} bytes of JSON, and the limit is ${MAX_VALUE_BYTES}. Store the data elsewhere and keep its address.`,
  );
}
