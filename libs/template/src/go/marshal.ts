import { checkSize } from "../limits.ts";
import { Struct, sortedEntries, type Value } from "../value.ts";
import { hex } from "./print.ts";

export interface MarshalStyle {
  escapeHtml: boolean;
  indent: string;
}

/** JSON as Go writes it, with sorted keys and exact integers. Undefined if the value holds NaN or an infinity. */
export function marshal(value: Value, { escapeHtml, indent }: MarshalStyle): string | undefined {
  let finite = true;
  const write = (part: Value, margin: string): string => {
    if (typeof part === "number" && !Number.isFinite(part)) finite = false;
    if (typeof part === "string" || part instanceof Struct) return JSON.stringify(part);
    if (typeof part !== "object" || part === null) return String(part);
    const inner = margin + indent;
    const colon = indent === "" ? ":" : ": ";
    const items = Array.isArray(part)
      ? part.map((item) => write(item, inner))
      : sortedEntries(part).map(([key, item]) => JSON.stringify(key) + colon + write(item, inner));
    checkSize(items.length * inner.length);
    const body = items.length === 0 ? "" : inner + items.join(`,${inner}`) + margin;
    return Array.isArray(part) ? `[${body}]` : `{${body}}`;
  };
  const text = write(value, indent === "" ? "" : "\n");
  checkSize(text.length);
  const unsafe = escapeHtml ? /[<>&\u2028\u2029]/g : /[\u2028\u2029]/g;
  return finite ? text.replace(unsafe, (character) => `\\u${hex(character.charCodeAt(0), 4)}`) : undefined;
}
