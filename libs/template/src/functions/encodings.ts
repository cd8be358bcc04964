import { createHash } from "node:crypto";
import { base32 } from "@scure/base";
import { longIntegerIn, parseExactly, withDigitsAsText } from "@weir/documents/long-integers";
import { type MarshalStyle, marshal } from "../go/marshal.ts";
import type { Value } from "../value.ts";
import { type FunctionTable, onText, type TemplateFunction, takes } from "./signature.ts";

const COMPACT: MarshalStyle = { escapeHtml: true, indent: "" };
const PRETTY: MarshalStyle = { escapeHtml: true, indent: "  " };
const RAW: MarshalStyle = { escapeHtml: false, indent: "" };

const ADLER_MODULUS = 65_521;

export const ENCODINGS: FunctionTable = {
  toJson: takes(1, (value) => marshal(value, COMPACT) ?? ""),
  toPrettyJson: takes(1, (value) => marshal(value, PRETTY) ?? ""),
  toRawJson: mustMarshal(RAW),
  mustToJson: mustMarshal(COMPACT),
  mustToPrettyJson: mustMarshal(PRETTY),
  mustToRawJson: mustMarshal(RAW),
  fromJson: onText((json) => unmarshal(json) ?? null),
  mustFromJson: onText((json) => {
    const value = unmarshal(json);
    if (value === undefined) throw new Error("the text is not JSON");
    return value;
  }),
  b64enc: onText((plain) => Buffer.from(plain).toString("base64")),
  b64dec: onText(decodeBase64),
  b32enc: onText((plain) => base32.encode(Buffer.from(plain))),
  b32dec: onText(decodeBase32),
  sha1sum: digest("sha1"),
  sha256sum: digest("sha256"),
  hash_of: digest("sha256"),
  adler32sum: onText(adler32),
};

function mustMarshal(style: MarshalStyle): TemplateFunction {
  return takes(1, (value) => {
    const json = marshal(value, style);
    if (json === undefined) throw new Error("JSON cannot hold NaN or an infinity");
    return json;
  });
}

function unmarshal(json: string): Value | undefined {
  try {
    const value = parseExactly(json);
    return longIntegerIn(value) ? withDigitsAsText(value) : value;
  } catch {
    return undefined;
  }
}

/** Node's decoder skips what it cannot read, so the text is checked first. */
function decodeBase64(encoded: string): string {
  const compact = encoded.replace(/[\r\n]/g, "");
  const valid = compact.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(compact);
  return valid ? Buffer.from(compact, "base64").toString() : illegal("base64", compact, /[^A-Za-z\d+/]/, 4);
}

function decodeBase32(encoded: string): string {
  const compact = encoded.replace(/[\r\n]/g, "");
  try {
    return Buffer.from(base32.decode(compact)).toString();
  } catch {
    return illegal("base32", compact, /[^A-Z2-7]/, 8);
  }
}

/** Sprig's decoders give the complaint as their result. */
function illegal(encoding: string, encoded: string, foreign: RegExp, group: number): string {
  const at = foreign.exec(encoded)?.index ?? encoded.length - (encoded.length % group);
  return `illegal ${encoding} data at input byte ${at}`;
}

function digest(algorithm: string): TemplateFunction {
  return onText((plain) => createHash(algorithm).update(plain).digest("hex"));
}

function adler32(plain: string): string {
  let low = 1;
  let high = 0;
  for (const byte of Buffer.from(plain)) {
    low = (low + byte) % ADLER_MODULUS;
    high = (high + low) % ADLER_MODULUS;
  }
  return String(high * 0x10000 + low);
}
