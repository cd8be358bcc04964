import { toBytes } from "../go/bytes.ts";
import { display, hex, isPrintable, sprint } from "../go/print.ts";
import { sprintf } from "../go/printf.ts";
import { item } from "../selection.ts";
import { isDict, isTruthy, type Value } from "../value.ts";
import {
  type FunctionTable,
  light,
  mismatch,
  type TemplateFunction,
  takes,
  takesAtLeast,
  text,
} from "./signature.ts";

const HTML_ENTITIES = new Map(
  Object.entries({ '"': "&#34;", "'": "&#39;", "&": "&amp;", "<": "&lt;", ">": "&gt;", "\0": "\ufffd" }),
);

export const BUILTINS: FunctionTable = {
  not: light(takes(1, (value) => !isTruthy(value))),
  len: light(takes(1, (value) => BigInt(lengthOf(value)))),
  index: light(takesAtLeast(1, (from, ...keys) => keys.reduce(item, from))),
  print: takesAtLeast(0, (...values) => sprint(values)),
  println: takesAtLeast(0, (...values) => `${values.map(display).join(" ")}\n`),
  printf: takesAtLeast(1, (format, ...values) => sprintf(text(format), values)),
  html: escaper((raw) => raw.replace(/["'&<>\0]/g, (character) => HTML_ENTITIES.get(character) ?? character)),
  js: escaper((raw) => raw.replace(/[^ -\x7f]|[\\'"<>&=]/gu, escapeForScript)),
  urlquery: escaper((raw) => toBytes(raw).replace(/[^\w.~-]/g, escapeForQuery)),
};

function lengthOf(value: Value): number {
  if (value === null) return 0;
  if (typeof value === "string") return Buffer.byteLength(value);
  if (Array.isArray(value)) return value.length;
  if (isDict(value)) return Object.keys(value).length;
  throw mismatch("a string, a list or an object", value);
}

function escaper(escapeText: (raw: string) => string): TemplateFunction {
  return takesAtLeast(0, (...values) => escapeText(sprint(values.map((value) => value ?? "<no value>"))));
}

function escapeForScript(character: string): string {
  if ("\\'\"".includes(character)) return `\\${character}`;
  const point = character.codePointAt(0) ?? 0;
  return point > 0x7f && isPrintable(character) ? character : `\\u${hex(point, 4).toUpperCase()}`;
}

function escapeForQuery(byte: string): string {
  return byte === " " ? "+" : `%${hex(byte.charCodeAt(0), 2).toUpperCase()}`;
}
