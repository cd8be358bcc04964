import { type FunctionTable, onText } from "./signature.ts";

/** A letter that is no capital, in any script. */
const SMALL = "[\\p{Ll}\\p{Lt}\\p{Lm}\\p{Lo}]";

/** Digits end the word before them (`Bld4`), unless small letters follow and make them a word (`3rd`). */
const WORD = new RegExp(
  `\\p{N}(?:\\p{N}|${SMALL})*|(?:\\p{Lu}?${SMALL}+|\\p{Lu}+(?!${SMALL}))(?:\\p{N}+(?!\\p{N}|${SMALL}))?`,
  "gu",
);

export const CASING: FunctionTable = {
  upper: onText(upper),
  lower: onText(lower),
  title: onText((whole) => whole.replace(/(?<=^|\p{White_Space}|(?!\w)\p{ASCII})\p{Ll}/gu, upper)),
  untitle: onText((whole) => whole.replace(/(?<!\P{White_Space})\p{L}/gu, lower)),
  snakecase: onText((whole) => joinWords(whole, "_")),
  kebabcase: onText((whole) => joinWords(whole, "-")),
  camelcase: onText(pascalCase),
};

/** Go maps one character to one, so `ß` stays, where JavaScript would write `SS`. */
function upper(whole: string): string {
  return whole.replace(/\p{ASCII}+|./gsu, (part) => {
    const changed = part.toUpperCase();
    return changed.length === part.length ? changed : part;
  });
}

/** These two are the only letters that JavaScript lowers by context or into two characters. */
function lower(whole: string): string {
  return whole.replaceAll("Σ", "σ").replaceAll("İ", "i").toLowerCase();
}

function joinWords(whole: string, connector: string): string {
  const parted = whole.replace(/[\p{L}\p{N}]+/gu, (run) => (run.match(WORD) ?? []).join(connector));
  return lower(parted).replace(/[-_\p{White_Space}]/gu, connector);
}

/** One connector between two words is dropped; any others stay. */
function pascalCase(whole: string): string {
  const capitalised = whole.replace(/[^-_\p{White_Space}]+/gu, (word) =>
    word.replace(/^\p{Lu}+/u, lower).replace(/^./su, upper),
  );
  return capitalised.replace(/(?<=[^-_\p{White_Space}])[-_\p{White_Space}]+/gu, (gap, at: number) =>
    at + gap.length === capitalised.length ? gap : gap.slice(0, -1),
  );
}
