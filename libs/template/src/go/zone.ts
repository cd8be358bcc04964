/** A time zone at one instant. */
export interface Zone {
  /** Seconds east of UTC. */
  offset: number;
  abbreviation(): string;
}

export function fixedZone(offset: number, name?: string): Zone {
  return { offset, abbreviation: () => name ?? formatOffset(offset, "-0700") };
}

export const UTC: Zone = fixedZone(0, "UTC");

/** Each locale knows the abbreviations of its own region only. */
const ABBREVIATING_LOCALES = ["en-US", "en-GB", "en-AU", "en-IN", "en-ZA", "ja-JP"];

/** Making a formatter is slow, and zone names may come from packets: so a cache, and a bounded one. */
const formatters = new Map<string, Intl.DateTimeFormat | null>();
const MAX_FORMATTERS = 512;

/** An IANA zone at `date`. An unknown name gives UTC, as in Sprig. */
export function zoneAt(name: string, date: Date): Zone {
  if (name === "" || name === "UTC" || name === "Local") return UTC;
  const label = zoneLabel(name, date, "en-US", "longOffset");
  if (label === undefined) return UTC;
  const offset = parseOffset(label.slice("GMT".length));
  const abbreviation = (): string => {
    for (const locale of ABBREVIATING_LOCALES) {
      const short = zoneLabel(name, date, locale, "short");
      if (short !== undefined && /^[A-Z]+$/.test(short)) return short;
    }
    return formatOffset(offset, offset % 3600 === 0 ? "-07" : "-0700");
  };
  return { offset, abbreviation };
}

function zoneLabel(
  timeZone: string,
  date: Date,
  locale: string,
  style: "short" | "longOffset",
): string | undefined {
  if (!/^[\w/+-]{1,64}$/.test(timeZone)) return undefined;
  const key = `${locale} ${style} ${timeZone}`;
  let formatter = formatters.get(key);
  if (formatter === undefined) {
    try {
      formatter = new Intl.DateTimeFormat(locale, { timeZone, timeZoneName: style });
    } catch {
      formatter = null;
    }
    if (formatters.size >= MAX_FORMATTERS) formatters.clear();
    formatters.set(key, formatter);
  }
  return formatter?.formatToParts(date).find(({ type }) => type === "timeZoneName")?.value;
}

/** Reads `+05:30`, `-0800` or `Z`. */
export function parseOffset(text: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = (text.match(/\d\d/g) ?? []).map(Number);
  const magnitude = hours * 3600 + minutes * 60 + seconds;
  return text.startsWith("-") ? -magnitude : magnitude;
}

/** `pattern` is a layout's element, such as `-0700` or `Z07:00`. */
export function formatOffset(offset: number, pattern: string): string {
  if (offset === 0 && pattern.startsWith("Z")) return "Z";
  const magnitude = Math.abs(offset);
  const parts = [Math.floor(magnitude / 3600), Math.floor(magnitude / 60) % 60, magnitude % 60];
  const digits = pattern.slice(1).replace(/\d\d/g, () => String(parts.shift()).padStart(2, "0"));
  return (offset < 0 ? "-" : "+") + digits;
}
