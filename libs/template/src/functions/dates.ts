import { formatSeconds, HOUR, MINUTE, parseDuration, SECOND } from "../go/duration.ts";
import { formatLayout, parseLayout } from "../go/layout.ts";
import { parseDecimalInt64 } from "../go/numbers.ts";
import { RFC_3339, Time } from "../go/time.ts";
import { UTC } from "../go/zone.ts";
import { isNumeric, type Value } from "../value.ts";
import { type FunctionTable, mismatch, takes, text, unrepeatable } from "./signature.ts";

const HTML_DATE = "2006-01-02";

const ROUND_UNITS: readonly [string, bigint][] = [
  ["y", 365n * 24n * HOUR],
  ["mo", 30n * 24n * HOUR],
  ["d", 24n * HOUR],
  ["h", HOUR],
  ["m", MINUTE],
  ["s", SECOND],
];

// The local zone is always UTC, so that every replica renders the same text.
export const DATES: FunctionTable = {
  now: unrepeatable(takes(0, Time.now)),
  date: takes(2, (layout, when) => format(layout, when, "UTC")),
  dateInZone: takes(3, format),
  htmlDate: takes(1, (when) => format(HTML_DATE, when, "UTC")),
  htmlDateInZone: takes(2, (when, zone) => format(HTML_DATE, when, zone)),
  unixEpoch: takes(1, (when) => String(time(when).seconds)),
  toDate: takes(2, (layout, written) => new Time(parseLayout(text(layout), text(written)) ?? Time.ZERO)),
  mustToDate: takes(2, (layout, written) => {
    const instant = parseLayout(text(layout), text(written));
    if (!instant) throw new Error(`the text is not a time in the layout "${layout}"`);
    return new Time(instant);
  }),
  dateModify: takes(2, (change, when) => shift(time(when), parseDuration(text(change)) ?? 0n)),
  mustDateModify: takes(2, (change, when) => {
    const nanos = parseDuration(text(change));
    if (nanos === undefined) throw new Error('expected a duration such as "-1h30m"');
    return shift(time(when), nanos);
  }),
  duration: takes(1, (seconds) =>
    formatSeconds(typeof seconds === "string" ? (parseDecimalInt64(seconds) ?? 0n) : wholePart(seconds)),
  ),
  durationRound: {
    ...takes(1, (span) =>
      roundDuration(span instanceof Time ? Time.now().epochNanos - span.epochNanos : span),
    ),
    deterministic: (span) => {
      if (span instanceof Time)
        throw new Error("the time since a date needs the clock, which is not allowed here");
      return roundDuration(span);
    },
  },
};

/** Sprig takes anything it cannot read for the present moment. Here that is an error. */
function time(value: Value): Time {
  if (value instanceof Time) return value;
  if (isNumeric(value)) return new Time({ seconds: Math.floor(Number(value)), nanos: 0, zone: UTC });
  const instant = typeof value === "string" ? parseLayout(RFC_3339, value) : undefined;
  if (!instant) throw mismatch("a time, Unix seconds or an RFC 3339 string", value);
  return new Time(instant);
}

function format(layout: Value, when: Value, zone: Value): string {
  return formatLayout(text(layout), time(when).inZone(text(zone)));
}

function shift(from: Time, nanos: bigint): Time {
  return Time.fromEpochNanos(from.epochNanos + nanos, from.zone);
}

function wholePart(value: Value): bigint {
  if (typeof value === "bigint") return value;
  return typeof value === "number" && Number.isFinite(value) ? BigInt(Math.trunc(value)) : 0n;
}

function roundDuration(span: Value): string {
  const nanos = typeof span === "string" ? (parseDuration(span) ?? 0n) : wholePart(span);
  const magnitude = nanos < 0n ? -nanos : nanos;
  const largest = ROUND_UNITS.find(([, unit]) => magnitude > unit);
  return largest ? `${magnitude / largest[1]}${largest[0]}` : "0s";
}
