import Big from "big.js";

const INTEGER = /^([+-]?)(0x(?:_?[\da-f])+|0b(?:_?[01])+|0o(?:_?[0-7])+|0(?:_?[0-7])*|[1-9](?:_?\d)*)$/i;
const DECIMAL_FLOAT = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const HEX_FLOAT = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i;

/** 64 binary digits with an underscore each, a prefix and a sign. */
const LONGEST_INTEGER = 131;

/** An integer in Go's notation, where a leading 0 means octal. Undefined if malformed or beyond 64 bits. */
export function parseInt64(text: string): bigint | undefined {
  const [, sign, digits] = (text.length <= LONGEST_INTEGER && INTEGER.exec(text)) || [];
  if (digits === undefined) return undefined;
  const magnitude = BigInt(digits.replaceAll("_", "").replace(/^0(?=\d)/, "0o"));
  const value = sign === "-" ? -magnitude : magnitude;
  return BigInt.asIntN(64, value) === value ? value : undefined;
}

/** The same in base 10 alone, where leading zeros mean nothing. */
export function parseDecimalInt64(text: string): bigint | undefined {
  return /^[+-]?\d+$/.test(text) ? parseInt64(text.replace(/^([+-]?)0+(?=\d)/, "$1")) : undefined;
}

export function parseFloat64(text: string): number | undefined {
  if (/^[+-]?inf(?:inity)?$/i.test(text)) return text.startsWith("-") ? -Infinity : Infinity;
  if (/^nan$/i.test(text)) return Number.NaN;
  const [hex, sign, whole, fraction = "", exponent] = HEX_FLOAT.exec(text) ?? [];
  if (hex === undefined && !DECIMAL_FLOAT.test(text)) return undefined;
  const value =
    hex === undefined
      ? Number(text)
      : Number.parseInt(`${sign}${whole}${fraction}`, 16) * 2 ** (Number(exponent) - 4 * fraction.length);
  return Number.isFinite(value) ? value : undefined;
}

/** Go's `%e`, `%f` and `%g`. Without a precision, `%g` uses the fewest digits that identify the number. */
export function formatFloat(value: number, verb: string, precision?: number): string {
  if (Number.isNaN(value)) return "NaN";
  if (!Number.isFinite(value)) return value > 0 ? "+Inf" : "-Inf";
  const sign = value < 0 || Object.is(value, -0) ? "-" : "";
  const magnitude = Math.abs(value);
  if (verb === "f") return sign + exactly(magnitude).toFixed(precision ?? 6, Big.roundHalfEven);
  if (verb === "e")
    return sign + widenExponent(exactly(magnitude).toExponential(precision ?? 6, Big.roundHalfEven));
  if (precision === undefined) {
    const plain = magnitude === 0 || (magnitude >= 1e-4 && magnitude < 1e6);
    return sign + (plain ? String(magnitude) : widenExponent(magnitude.toExponential()));
  }
  const digits = Math.max(precision, 1);
  const rounded = exactly(magnitude).prec(digits, Big.roundHalfEven);
  return (
    sign +
    (rounded.e < -4 || rounded.e >= digits ? widenExponent(rounded.toExponential()) : rounded.toFixed())
  );
}

/** Every digit of a float. Go rounds that half to even; JavaScript's own `toFixed` rounds halves up. */
function exactly(magnitude: number): Big {
  let scaled = magnitude;
  let doublings = 0n;
  for (; !Number.isInteger(scaled); doublings++) scaled *= 2;
  return new Big(`${BigInt(scaled) * 5n ** doublings}e-${doublings}`);
}

function widenExponent(text: string): string {
  return text.replace(/(?<=e[+-])\d$/, "0$&");
}
