import { fixedZone, formatOffset, parseOffset, UTC, type Zone } from "./zone.ts";

export interface Instant {
  /** Since 1970, UTC. */
  seconds: number;
  nanos: number;
  zone: Zone;
}

const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");

/** The parts of Go's reference time, `Mon Jan 2 15:04:05 MST 2006`. All else in a layout is literal. */
const ELEMENT =
  /(January|Jan(?![a-z])|Monday|Mon(?![a-z])|MST|2006|002|0[1-6]|15|__2|_2(?!006)|[1-5]|PM|pm|[-Z]07(?::00:00|0000|:00|00)?|[.,](?:0+|9+)(?!\d))/g;

type Field = "year" | "month" | "day" | "yearDay" | "hour" | "hour12" | "minute" | "second";

/** Each numeric element: its field, its width, and what fills that width. */
const NUMERIC = new Map<string, [Field, number, string]>([
  ["2006", ["year", 4, "0"]],
  ["01", ["month", 2, "0"]],
  ["1", ["month", 2, ""]],
  ["02", ["day", 2, "0"]],
  ["_2", ["day", 2, " "]],
  ["2", ["day", 2, ""]],
  ["002", ["yearDay", 3, "0"]],
  ["__2", ["yearDay", 3, " "]],
  ["15", ["hour", 2, "0"]],
  ["03", ["hour12", 2, "0"]],
  ["3", ["hour12", 2, ""]],
  ["04", ["minute", 2, "0"]],
  ["4", ["minute", 2, ""]],
  ["05", ["second", 2, "0"]],
  ["5", ["second", 2, ""]],
]);

/** What a clock and a calendar in the instant's zone show. */
export function wallClock({ seconds, zone }: Instant): Record<Field | "weekday", number> {
  const date = new Date((seconds + zone.offset) * 1000);
  const year = date.getUTCFullYear();
  return {
    year,
    month: date.getUTCMonth() + 1,
    day: date.getUTCDate(),
    yearDay: Math.floor((date.getTime() - midnight(year, 1, 1).getTime()) / 86_400_000) + 1,
    weekday: date.getUTCDay(),
    hour: date.getUTCHours(),
    hour12: date.getUTCHours() % 12 || 12,
    minute: date.getUTCMinutes(),
    second: date.getUTCSeconds(),
  };
}

/** Not `Date.UTC`, which reads years below 100 as 19xx. */
function midnight(year: number, month: number, day: number): Date {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  return date;
}

function namesFor(element: string): string[] {
  const names = element.startsWith("Jan") ? MONTHS : DAYS;
  return element.length === 3 ? names.map((name) => name.slice(0, 3)) : names;
}

export function formatLayout(layout: string, instant: Instant): string {
  const clock = wallClock(instant);
  return layout.replace(ELEMENT, (element) => {
    const numeric = NUMERIC.get(element);
    if (numeric) return String(clock[numeric[0]]).padStart(numeric[1], numeric[2]);
    if (element === "06") return String(clock.year % 100).padStart(2, "0");
    if (element.startsWith("Jan")) return namesFor(element)[clock.month - 1] ?? "";
    if (element.startsWith("Mon")) return namesFor(element)[clock.weekday] ?? "";
    if (element === "MST") return instant.zone.abbreviation();
    if (element === "PM") return clock.hour < 12 ? "AM" : "PM";
    if (element === "pm") return clock.hour < 12 ? "am" : "pm";
    if (/^[-Z]/.test(element)) return formatOffset(instant.zone.offset, element);
    const fraction = (element.charAt(0) + String(instant.nanos).padStart(9, "0")).slice(0, element.length);
    return element.endsWith("9") ? fraction.replace(/[.,]?0*$/, "") : fraction;
  });
}

/** A time without a zone is in UTC. Undefined if `text` does not fit the layout or names no real time. */
export function parseLayout(layout: string, text: string): Instant | undefined {
  const reading = new TimeParser(text);
  // Splitting on a capture puts the literals at even positions and the elements at odd ones.
  const parts = layout.split(ELEMENT);
  const fits = parts.every((part, index) =>
    index % 2 === 0 ? reading.literal(part) : reading.element(part, parts[index + 2] ?? ""),
  );
  return fits ? reading.finish() : undefined;
}

class TimeParser {
  readonly #fields: Partial<Record<Field, number>> = {};
  #rest: string;
  #nanos = 0;
  #half: string | undefined;
  #offset: number | undefined;
  #zoneName: string | undefined;

  constructor(text: string) {
    this.#rest = text;
  }

  literal(text: string): boolean {
    for (const piece of text.match(/ +|[^ ]+/g) ?? []) {
      if (piece.startsWith(" ")) {
        if (this.#take(/^(?: +|$)/) === undefined) return false;
      } else {
        if (!this.#rest.startsWith(piece)) return false;
        this.#rest = this.#rest.slice(piece.length);
      }
    }
    return true;
  }

  element(element: string, following: string): boolean {
    const numeric = NUMERIC.get(element);
    if (numeric) {
      const [field, width, fill] = numeric;
      const least = fill === "0" && field !== "hour" ? width : 1;
      const digits = this.#take(new RegExp(`^${fill === " " ? " *" : ""}\\d{${least},${width}}`));
      this.#fields[field] = Number(digits);
      // Go accepts a fraction after the seconds even when the layout has none.
      if (field === "second" && !/^[.,]/.test(following)) this.#fraction(/^(?:[.,]\d+)?/);
      return digits !== undefined;
    }
    if (element === "06") {
      const year = Number(this.#take(/^\d\d/));
      this.#fields.year = year + (year >= 69 ? 1900 : 2000);
      return !Number.isNaN(year);
    }
    if (/^(?:Jan|Mon)/.test(element)) {
      const index = namesFor(element).findIndex((name) => this.#take(new RegExp(`^${name}`, "i")));
      if (element.startsWith("Jan")) this.#fields.month = index + 1;
      return index !== -1;
    }
    if (element === "PM" || element === "pm") {
      this.#half = this.#take(element === "PM" ? /^[AP]M/ : /^[ap]m/)?.toLowerCase();
      return this.#half !== undefined;
    }
    if (element === "MST") {
      this.#zoneName = this.#take(/^(?:[A-Z]{3,5}|[+-]\d{2,4})/);
      return this.#zoneName !== undefined;
    }
    if (/^[-Z]/.test(element)) {
      const digits = element.slice(1).replace(/\d/g, "\\d");
      const offset = this.#take(new RegExp(`^(?:${element.startsWith("Z") ? "Z|" : ""}[+-]${digits})`));
      this.#offset = parseOffset(offset ?? "");
      return offset !== undefined;
    }
    return this.#fraction(
      element.endsWith("9") ? /^(?:[.,]\d+)?/ : new RegExp(`^[.,]\\d{${element.length - 1}}`),
    );
  }

  finish(): Instant | undefined {
    const { year = 0, month = 1, day = 1, yearDay, hour12, minute = 0, second = 0 } = this.#fields;
    let hour = hour12 ?? this.#fields.hour ?? 0;
    if (this.#rest !== "" || hour > (hour12 === undefined ? 23 : 12) || minute > 59 || second > 59)
      return undefined;
    if (this.#half === "pm" && hour < 12) hour += 12;
    if (this.#half === "am" && hour === 12) hour = 0;
    const date = yearDay === undefined ? midnight(year, month, day) : midnight(year, 1, yearDay);
    if (date.getUTCFullYear() !== year || (yearDay === undefined && date.getUTCDate() !== day))
      return undefined;
    const offset = this.#offset ?? 0;
    const zone = offset === 0 && this.#zoneName === undefined ? UTC : fixedZone(offset, this.#zoneName);
    return {
      seconds: date.getTime() / 1000 + hour * 3600 + minute * 60 + second - offset,
      nanos: this.#nanos,
      zone,
    };
  }

  #fraction(pattern: RegExp): boolean {
    const text = this.#take(pattern);
    if (text) this.#nanos = Number(text.slice(1, 10).padEnd(9, "0"));
    return text !== undefined;
  }

  #take(pattern: RegExp): string | undefined {
    const text = pattern.exec(this.#rest)?.[0];
    this.#rest = this.#rest.slice(text?.length ?? 0);
    return text;
  }
}
