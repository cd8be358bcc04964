// This file imports nothing, so that the SDK can read durations without loading zod and yaml.

/** Go accepts both the micro sign and the Greek mu. */
const UNIT_NS = new Map([
  ["ns", 1],
  ["us", 1e3],
  ["\u00b5s", 1e3],
  ["\u03bcs", 1e3],
  ["ms", 1e6],
  ["s", 1e9],
  ["m", 60e9],
  ["h", 3600e9],
]);

/** Go keeps a duration in a signed 64-bit count of nanoseconds. */
const MAX_NS = 2 ** 63;

const TERM = /(\d+(?:\.\d*)?|\.\d+)([^\d.]*)/gy;

/** Milliseconds in a Go duration such as `250ms`, `1.5s` or `1h30m`. Throws on anything else. */
export function parseDuration(text: string): number {
  const result = measure(text.trim());
  if (typeof result === "string") throw new Error(result);
  return result;
}

/** The milliseconds, or why there are none. */
export function measure(text: string): number | string {
  const quoted = JSON.stringify(text);
  const malformed = `${quoted} is not a duration. Write a number and a unit (ns, us, ms, s, m, h), such as 250ms, 10s or 1h30m.`;
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return 0;
  let nanoseconds = 0;
  let read = 0;
  for (const [term, amount, unit = ""] of unsigned.matchAll(TERM)) {
    const scale = UNIT_NS.get(unit);
    if (scale === undefined) {
      if (term !== unsigned) return malformed;
      if (unit === "")
        return `${quoted} has no unit. Write ${text}s for seconds or ${text}ms for milliseconds.`;
      if (unit === "d")
        return `${quoted} is in days, but the largest unit is hours. Write ${Number(amount) * 24}h.`;
      return malformed;
    }
    nanoseconds += Math.round(Number(amount) * scale);
    read += term.length;
  }
  if (read === 0 || read < unsigned.length) return malformed;
  if (nanoseconds > MAX_NS) return `${quoted} is too long. The longest duration is 2562047h.`;
  return (text.startsWith("-") ? 0 - nanoseconds : nanoseconds) / 1e6;
}
