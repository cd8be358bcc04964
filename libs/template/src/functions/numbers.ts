import Big from "big.js";
import { parseDecimalInt64, parseFloat64, parseInt64 } from "../go/numbers.ts";
import { display } from "../go/print.ts";
import type { Value } from "../value.ts";
import {
  type Call,
  type FunctionTable,
  integer,
  light,
  onText,
  type TemplateFunction,
  takes,
  takesAtLeast,
} from "./signature.ts";

/** Sprig's float arithmetic is decimal, so `addf 0.1 0.2` is 0.3, and its division keeps 16 places. */
const Decimal = Big();
Decimal.DP = 16;

/** Exact products grow with each factor. This many digits is far more than the resulting float keeps. */
const DECIMAL_DIGITS = 100;

const sum = onIntegers((a, b) => a + b);
const subtract = onIntegers((a, b) => a - b);
const multiply = onIntegers((a, b) => a * b);
const divide = onIntegers((a, b) => a / divisor(b));
const remainder = onIntegers((a, b) => a % divisor(b));
const sumDecimals = onDecimals((a, b) => a.plus(b));
const subtractDecimals = onDecimals((a, b) => a.minus(b));
const multiplyDecimals = onDecimals((a, b) => a.times(b));
const divideDecimals = onDecimals((a, b) => a.div(divisor(b)));

export const NUMBERS: FunctionTable = {
  int: light(takes(1, toInteger)),
  float64: light(takes(1, toFloat)),
  atoi: onText((digits) => parseDecimalInt64(digits) ?? 0n),
  toDecimal: takes(1, (value) => {
    const digits = display(value);
    return (/^[+-]?\d+$/.test(digits) && parseInt64(digits.replace(/\d/, "0o$&"))) || 0n;
  }),
  add: takesAtLeast(0, (...values) => sum(0n, ...values)),
  add1: takes(1, (value) => sum(value, 1n)),
  sub: takes(2, subtract),
  mul: takesAtLeast(1, multiply),
  div: takes(2, divide),
  mod: takes(2, remainder),
  max: takesAtLeast(1, (...values) => ascending(values).at(-1) ?? 0n),
  min: takesAtLeast(1, (...values) => ascending(values)[0] ?? 0n),
  addf: takesAtLeast(0, (...values) => sumDecimals(0, ...values)),
  add1f: takes(1, (value) => sumDecimals(value, 1)),
  subf: takesAtLeast(1, subtractDecimals),
  mulf: takesAtLeast(1, multiplyDecimals),
  divf: takesAtLeast(1, divideDecimals),
  maxf: takesAtLeast(1, (...values) => Math.max(...values.map(toFloat))),
  minf: takesAtLeast(1, (...values) => Math.min(...values.map(toFloat))),
  ceil: onFloat(Math.ceil),
  floor: onFloat(Math.floor),
  round: takesAtLeast(2, (value, places, threshold = 0.5) => {
    const scale = 10 ** integer(places);
    const scaled = toFloat(value) * scale;
    return (scaled % 1 >= toFloat(threshold) ? Math.ceil(scaled) : Math.floor(scaled)) / scale;
  }),
};

/** As in Sprig, whatever is not a number converts to 0. */
function toInteger(value: Value): bigint {
  if (typeof value === "bigint") return value;
  if (typeof value === "string") return parseInt64(value.replace(/\.0+$/, "")) ?? 0n;
  const float = toFloat(value);
  if (!Number.isFinite(float)) return 0n;
  // Past 2^53, the digits that JSON had are the float's shortest form and not its exact value.
  const whole =
    Math.abs(float) > Number.MAX_SAFE_INTEGER && Math.abs(float) < 2 ** 63
      ? String(float)
      : Math.trunc(float);
  return BigInt.asIntN(64, BigInt(whole));
}

function toFloat(value: Value): number {
  if (typeof value === "string") return parseFloat64(value) ?? 0;
  return typeof value === "object" ? 0 : Number(value);
}

function ascending(values: Value[]): bigint[] {
  return values.map(toInteger).sort((a, b) => Number(a - b));
}

function divisor<T extends bigint | Big>(value: T): T {
  if (String(value) === "0") throw new Error("division by zero");
  return value;
}

function onFloat(change: (value: number) => number): TemplateFunction {
  return light(takes(1, (value) => change(toFloat(value))));
}

function onIntegers(combine: (a: bigint, b: bigint) => bigint): Call {
  return (...values) => values.map(toInteger).reduce((a, b) => BigInt.asIntN(64, combine(a, b)));
}

function onDecimals(combine: (a: Big, b: Big) => Big): Call {
  return (...values) =>
    values
      .map((value) => new Decimal(finite(toFloat(value))))
      .reduce((a, b) => {
        const result = combine(a, b).prec(DECIMAL_DIGITS);
        finite(result.toNumber());
        return result;
      })
      .toNumber();
}

function finite(value: number): number {
  if (!Number.isFinite(value)) throw new Error("the number is out of range");
  return value;
}
