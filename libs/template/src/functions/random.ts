import { randomInt, randomUUID } from "node:crypto";
import { checkSize } from "../limits.ts";
import { type FunctionTable, integer, type TemplateFunction, takes, unrepeatable } from "./signature.ts";

const PRINTABLE = String.fromCharCode(...Array.from({ length: 95 }, (_, index) => 0x20 + index));

export const RANDOM: FunctionTable = {
  randAlpha: drawnFrom(PRINTABLE.replace(/[^a-z]/gi, "")),
  randAlphaNum: drawnFrom(PRINTABLE.replace(/[^a-z\d]/gi, "")),
  randNumeric: drawnFrom(PRINTABLE.replace(/\D/g, "")),
  randAscii: drawnFrom(PRINTABLE),
  randInt: unrepeatable(takes(2, (min, max) => BigInt(randomInt(integer(min), integer(max))))),
  uuidv4: unrepeatable(takes(0, () => randomUUID())),
};

function drawnFrom(alphabet: string): TemplateFunction {
  return unrepeatable(
    takes(1, (count) => {
      const length = integer(count);
      checkSize(length);
      return Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join("");
    }),
  );
}
