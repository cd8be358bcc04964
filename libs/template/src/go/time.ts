import { Struct, type Value } from "../value.ts";
import { MILLISECOND, SECOND } from "./duration.ts";
import { formatLayout, type Instant, wallClock } from "./layout.ts";
import { UTC, type Zone, zoneAt } from "./zone.ts";

export const RFC_3339 = "2006-01-02T15:04:05.999999999Z07:00";

/** What a JavaScript date can hold, less a margin for zone offsets and the start of the year. */
const FURTHEST_SECONDS = 8.6e12;

const ZERO_SECONDS = -62_135_596_800;

/** Go's `time.Time`. */
export class Time extends Struct implements Instant {
  static readonly ZERO: Time = new Time({ seconds: ZERO_SECONDS, nanos: 0, zone: UTC });

  readonly typeName = "time.Time";
  readonly seconds: number;
  readonly nanos: number;
  readonly zone: Zone;

  constructor({ seconds, nanos, zone }: Instant) {
    super();
    if (!(Math.abs(seconds) <= FURTHEST_SECONDS)) throw new Error("the time is out of range");
    this.seconds = seconds;
    this.nanos = nanos;
    this.zone = zone;
  }

  static fromEpochNanos(epochNanos: bigint, zone: Zone = UTC): Time {
    const nanos = ((epochNanos % SECOND) + SECOND) % SECOND;
    return new Time({ seconds: Number((epochNanos - nanos) / SECOND), nanos: Number(nanos), zone });
  }

  static now(): Time {
    return Time.fromEpochNanos(BigInt(Date.now()) * MILLISECOND);
  }

  get epochNanos(): bigint {
    return BigInt(this.seconds) * SECOND + BigInt(this.nanos);
  }

  inZone(name: string): Time {
    return new Time({
      seconds: this.seconds,
      nanos: this.nanos,
      zone: zoneAt(name, new Date(this.seconds * 1000)),
    });
  }

  invoke(method: string, args: Value[]): Value | undefined {
    const [other] = args;
    if (args.length === 0) return this.#property(method);
    if (args.length === 1 && method === "Format" && typeof other === "string")
      return formatLayout(other, this);
    if (args.length === 1 && other instanceof Time) {
      if (method === "Before") return this.epochNanos < other.epochNanos;
      if (method === "After") return this.epochNanos > other.epochNanos;
      if (method === "Equal") return this.epochNanos === other.epochNanos;
    }
    throw new Error(
      "a time's methods with an argument are Format LAYOUT, Before TIME, After TIME and Equal TIME",
    );
  }

  #property(name: string): Value | undefined {
    switch (name) {
      case "Unix":
        return BigInt(this.seconds);
      case "UnixMilli":
        return this.epochNanos / MILLISECOND;
      case "UnixMicro":
        return this.epochNanos / 1000n;
      case "UnixNano":
        return this.epochNanos;
      case "Year":
        return BigInt(wallClock(this).year);
      case "Month":
        return formatLayout("January", this);
      case "Day":
        return BigInt(wallClock(this).day);
      case "YearDay":
        return BigInt(wallClock(this).yearDay);
      case "Weekday":
        return formatLayout("Monday", this);
      case "Hour":
        return BigInt(wallClock(this).hour);
      case "Minute":
        return BigInt(wallClock(this).minute);
      case "Second":
        return BigInt(wallClock(this).second);
      case "Nanosecond":
        return BigInt(this.nanos);
      case "IsZero":
        return this.seconds === ZERO_SECONDS && this.nanos === 0;
      case "UTC":
        return this.inZone("UTC");
      case "String":
        return this.toString();
      default:
        return undefined;
    }
  }

  toString(): string {
    return formatLayout("2006-01-02 15:04:05.999999999 -0700 MST", this);
  }

  toJSON(): string {
    return formatLayout(RFC_3339, this);
  }
}
