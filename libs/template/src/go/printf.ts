import { checkSize } from "../limits.ts";
import { goType, Struct, type Value } from "../value.ts";
import { formatFloat } from "./numbers.ts";
import { display, hex, layOut, quote } from "./print.ts";

interface Directive {
  flags: string;
  width: number;
  precision: number | undefined;
  verb: string;
}

const DIRECTIVE = /%([-+# 0]*)(?:\[(\d+)\])?(\*|\d*)(?:\.(?:\[(\d+)\])?(\*|\d*))?(?:\[(\d+)\])?(.?)/gsu;

const RADIX = new Map(Object.entries({ v: 10, d: 10, b: 2, o: 8, O: 8, x: 16, X: 16 }));
const RADIX_PREFIX = new Map(Object.entries({ b: "0b", o: "0", x: "0x", X: "0X" }));

/** Go's `fmt.Sprintf`. As there, a mistake shows in the text (`%!d(string=a)`) and is no error. */
export function sprintf(format: string, args: Value[]): string {
  let next = 0;
  let reordered = false;
  let output = "";
  let copied = 0;
  const seek = (position: string | undefined): void => {
    if (position === undefined) return;
    reordered = true;
    next = Number(position) - 1;
  };
  const amount = (text: string, complaint: string): number | undefined => {
    const given = text === "*" ? args[next++] : Number(text);
    if (text === "*" && typeof given !== "bigint") {
      output += complaint;
      return undefined;
    }
    checkSize(Math.abs(Number(given)));
    return Number(given);
  };

  for (const match of format.matchAll(DIRECTIVE)) {
    const [whole, flags = "", widthAt, widthText = "", precisionAt, precisionText, valueAt, verb = ""] =
      match;
    output += format.slice(copied, match.index);
    copied = match.index + whole.length;
    seek(widthAt);
    const width = amount(widthText, "%!(BADWIDTH)") ?? 0;
    seek(precisionAt);
    const precision = precisionText === undefined ? undefined : amount(precisionText, "%!(BADPREC)");
    seek(valueAt);
    if (verb === "" || verb === "%") {
      output += verb || "%!(NOVERB)";
      continue;
    }
    const value = args[next++];
    const directive: Directive = {
      flags: width < 0 ? `${flags}-` : flags,
      width: Math.abs(width),
      precision: precision !== undefined && precision >= 0 ? precision : undefined,
      verb,
    };
    if (value === undefined) output += `%!${verb}(${(valueAt ?? widthAt) ? "BADINDEX" : "MISSING"})`;
    else output += formatValue(value, directive);
    checkSize(output.length);
  }
  output += format.slice(copied);
  if (reordered || next >= args.length) return output;
  return `${output}%!(EXTRA ${args.slice(next).map(typed).join(", ")})`;
}

function typed(value: Value): string {
  return value === null ? "<nil>" : `${goType(value)}=${display(value)}`;
}

function formatValue(value: Value, directive: Directive): string {
  const { verb } = directive;
  if (verb === "T") return pad(goType(value), directive);
  if (typeof value === "object" && value !== null && !(value instanceof Struct)) {
    let size = 0;
    return layOut(value, (part) => {
      const text = part === null ? "<nil>" : formatValue(part, directive);
      size += text.length;
      checkSize(size);
      return text;
    });
  }
  let text: string | undefined;
  if (typeof value === "bigint") text = formatInteger(value, directive);
  else if (typeof value === "number") text = formatReal(value, directive);
  else if (typeof value === "string" || value instanceof Struct)
    text = formatString(String(value), directive);
  else if (verb === "v" || (verb === "t" && value !== null)) text = pad(display(value), directive);
  return text ?? `%!${verb}(${typed(value)})`;
}

function formatString(value: string, directive: Directive): string | undefined {
  const { verb, flags, precision } = directive;
  if (verb === "x" || verb === "X") {
    const bytes = Array.from(Buffer.from(value).subarray(0, precision), (byte) => hex(byte, 2));
    const prefix = flags.includes("#") && bytes.length > 0 ? "0x" : "";
    const text = prefix + bytes.join(flags.includes(" ") ? ` ${prefix}` : "");
    return pad(verb === "X" ? text.toUpperCase() : text, directive);
  }
  const text = precision === undefined ? value : [...value].slice(0, precision).join("");
  if (verb === "q" && flags.includes("#") && !/[`\p{Cc}]/u.test(text)) return pad(`\`${text}\``, directive);
  if (verb === "q" || (verb === "v" && flags.includes("#"))) {
    return pad(quote(text, '"', flags.includes("+")), directive);
  }
  return verb === "s" || verb === "v" ? pad(text, directive) : undefined;
}

function formatInteger(value: bigint, directive: Directive): string | undefined {
  const { verb, flags, precision } = directive;
  if (verb === "U") return pad(`U+${hex(Number(value), 4).toUpperCase()}`, directive);
  if (verb === "c" || verb === "q") {
    const character = String.fromCodePoint(value >= 0n && value <= 0x10ffffn ? Number(value) : 0xfffd);
    return pad(verb === "c" ? character : quote(character, "'", flags.includes("+")), directive);
  }
  const radix = RADIX.get(verb);
  if (radix === undefined) return undefined;
  const sign = signOf(value < 0n, directive);
  const zeros = precision ?? (padsWithZeros(flags) ? directive.width - sign.length : 0);
  const magnitude = precision === 0 && value === 0n ? "" : (value < 0n ? -value : value).toString(radix);
  const digits = (verb === "X" ? magnitude.toUpperCase() : magnitude).padStart(zeros, "0");
  const prefix = verb === "O" ? "0o" : (flags.includes("#") && RADIX_PREFIX.get(verb)) || "";
  return pad(sign + prefix + digits, { ...directive, flags: flags.replaceAll("0", "") });
}

function formatReal(value: number, directive: Directive): string | undefined {
  const { verb, flags, precision, width } = directive;
  if (!"vefgEFG".includes(verb)) return undefined;
  const text = formatFloat(value, verb === "v" ? "g" : verb.toLowerCase(), precision);
  if (!Number.isFinite(value)) return pad(text, { ...directive, flags: flags.replaceAll("0", "") });
  const sign = signOf(text.startsWith("-"), directive);
  const digits = ("EG".includes(verb) ? text.toUpperCase() : text).replace(/^-/, "");
  return pad(sign + digits.padStart(padsWithZeros(flags) ? width - sign.length : 0, "0"), directive);
}

function signOf(negative: boolean, { flags, verb }: Directive): string {
  if (negative) return "-";
  if (flags.includes("+") && verb !== "v") return "+";
  return flags.includes(" ") ? " " : "";
}

function padsWithZeros(flags: string): boolean {
  return flags.includes("0") && !flags.includes("-");
}

function pad(text: string, { flags, width }: Directive): string {
  if (width === 0) return text;
  const fill = (padsWithZeros(flags) ? "0" : " ").repeat(Math.max(0, width - [...text].length));
  return flags.includes("-") ? text + fill : fill + text;
}
