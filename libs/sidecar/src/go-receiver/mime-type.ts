import { SPACE, trimSpace } from "./go-space.ts";

export const UNKNOWN_TYPE = "application/octet-stream";
/** The contract's bound, which added quotes must not pass. */
const MAX_LENGTH = 255;

const TOKEN = "[\\w!#$%&'*+.^`{|}~-]+";
const QUOTED = String.raw`"(?:\\[^\r\n]|[^"\\\r\n])*"`;
const NAME = `;${SPACE}*(${TOKEN})${SPACE}*=${SPACE}*`;
const BASE = `${TOKEN}(?:/${TOKEN})?`;

const IS_BASE = new RegExp(`^${BASE}$`, "u");
const IS_VALUE = new RegExp(`^(?:${TOKEN}|${QUOTED})$`, "u");
const IS_WELL_FORMED = new RegExp(`^${BASE}${SPACE}*(?:${NAME}(?:${TOKEN}|${QUOTED})${SPACE}*)*;?$`, "u");
/** Also finds a parameter whose value lacks the quotes that it needs. */
const PARAMETER = new RegExp(`${NAME}(${QUOTED}(?=${SPACE}*(?:;|$))|[^;]*)`, "gu");

/** The type without its parameters, in lower case. */
export function baseTypeOf(mimeType: string): string {
  return trimSpace(mimeType.split(";", 1)[0] ?? "").toLowerCase();
}

/**
 * The type itself if Go's mime.ParseMediaType takes it, and otherwise the nearest one that it does. Values get quotes,
 * and a parameter that is repeated, has no value or no longer fits is left out.
 */
export function parsableMimeType(mimeType: string): string {
  const text = trimSpace(mimeType);
  if (text === "") return mimeType;
  const found = [...text.matchAll(PARAMETER)];
  const values = new Map<string, string>();
  for (const [, name = "", value = ""] of found)
    if (!values.has(name.toLowerCase())) values.set(name.toLowerCase(), trimSpace(value));
  if (IS_WELL_FORMED.test(text) && values.size === found.length) return mimeType;

  let repaired = baseTypeOf(text);
  if (!IS_BASE.test(repaired)) return UNKNOWN_TYPE;
  for (const [name, value] of values) {
    const longer = `${repaired};${name}=${IS_VALUE.test(value) ? value : quote(value)}`;
    if (longer.length <= MAX_LENGTH) repaired = longer;
  }
  return repaired;
}

function quote(value: string): string {
  return `"${value.replace(/["\\]/g, "\\$&").replace(/[\r\n]/g, " ")}"`;
}
