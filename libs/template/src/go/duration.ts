/** Durations are in nanoseconds, as in Go. */
export const SECOND = 1_000_000_000n;
export const MINUTE = 60n * SECOND;
export const HOUR = 60n * MINUTE;
export const MILLISECOND = 1_000_000n;

const UNITS = new Map<string, bigint>([
  ["ns", 1n],
  ["us", 1000n],
  ["\u00b5s", 1000n],
  ["\u03bcs", 1000n],
  ["ms", MILLISECOND],
  ["s", SECOND],
  ["m", MINUTE],
  ["h", HOUR],
]);

/** Reads `1h30m` or `-1.5s`. Undefined if malformed or beyond 64 bits. */
export function parseDuration(text: string): bigint | undefined {
  const body = text.replace(/^[+-]/, "");
  if (body === "0") return 0n;
  let total = 0n;
  let read = 0;
  for (const [part, whole, fraction = "", name = ""] of body.matchAll(
    /(\d{0,19})(?:\.(\d{0,30}))?([^\d.]+)/gy,
  )) {
    const unit = UNITS.get(name);
    if (unit === undefined || whole + fraction === "") return undefined;
    total += (BigInt(whole + fraction) * unit) / 10n ** BigInt(fraction.length);
    read += part.length;
  }
  if (read === 0 || read < body.length || total >= 2n ** 63n) return undefined;
  return text.startsWith("-") ? -total : total;
}

export function formatSeconds(seconds: bigint): string {
  if (seconds < 0n) return `-${formatSeconds(-seconds)}`;
  const hours = seconds >= 3600n ? `${seconds / 3600n}h` : "";
  const minutes = seconds >= 60n ? `${(seconds / 60n) % 60n}m` : "";
  return `${hours}${minutes}${seconds % 60n}s`;
}
