import { isJsonObject, type Json } from "@weir/documents";
import { scanJson } from "@weir/documents/json-scan";

/** Room for any resource that a registry returns, and small enough to store with each agent. */
export const MAX_RESPONSE_BYTES: number = 64 * 1024;

export const RESPONSE_TOO_LONG: string = `the response is too long to be read for variables: only its first ${MAX_RESPONSE_BYTES / 1024} KiB are kept`;

export const NOT_UTF8: string =
  "that field of the response is not UTF-8, and its Content-Type names no charset that fits";

/** A few thousand levels overflow the stack when a field is written out. A response is short, so its values are few. */
const LIMITS = { depth: 1000, values: Number.POSITIVE_INFINITY };

/** A value as text. `lack` says why there is none, in words that quote no value and so are safe to store. */
export interface Field {
  text?: string;
  lack?: string;
}

/** The field at `path` of a JSON response. One that is null or garbled has both a `text` and a `lack`. */
export function pickField(response: string, path: readonly string[]): Field {
  if (response.trim() === "") {
    const lack = "the response was empty, or its body could not be read";
    return path.length === 0 ? { text: response, lack } : { lack };
  }
  if (path.length === 0) return { text: response };
  // A response may have been cut off inside a string. The pattern in `parse` would then scan to the end again from
  // every quote, which takes quadratic time, so such text is refused first.
  const bytes = Buffer.from(response);
  const flaw = scanJson(bytes, LIMITS);
  if (flaw?.kind === "depth") return { lack: `the response nests more than ${LIMITS.depth} levels` };
  let value = flaw ? undefined : parse(response);
  if (value === undefined)
    return { lack: bytes.length >= MAX_RESPONSE_BYTES ? RESPONSE_TOO_LONG : "the response is not JSON" };
  for (const key of path) {
    if (Array.isArray(value)) value = value[Number(key)];
    else value = isJsonObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  }
  if (value === undefined) return { lack: "the response has no such field" };
  if (value === null) return { text: "null", lack: "that field of the response is null" };
  const text = typeof value === "string" ? value : JSON.stringify(value);
  // A decoder puts U+FFFD in place of bytes that it cannot read, and an id with one names something else.
  return text.includes("\uFFFD") ? { text, lack: NOT_UTF8 } : { text };
}

function parse(json: string): Json | undefined {
  try {
    // An id too long for a double keeps its digits, as text. `trim` also drops a byte-order mark.
    return JSON.parse(
      json
        .trim()
        .replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
          /^-?\d{16,}$/.test(token) ? `"${token}"` : token,
        ),
    );
  } catch {
    return undefined;
  }
}
