import { distance } from "fastest-levenshtein";

/** Longer than any name. Comparing two words costs the product of their lengths. */
const MAX_WORD_LENGTH = 256;
/** Enough for any list of keys. A file's own names can be thousands, and each mistake would repeat them all. */
const MAX_CHOICES_SHOWN = 40;

/** Case and separators are ignored, so that `onError` finds `on_error`. */
function fold(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, "");
}

/** The candidate that `word` is probably a misspelling of. */
export function closestTo(word: string, candidates: readonly string[]): string | undefined {
  if (word.length > MAX_WORD_LENGTH) return undefined;
  const typed = fold(word);
  // Two edits cover swapped letters, but would turn any very short word into any other.
  let limit = typed.length < 4 ? 1 : Math.max(2, Math.floor(typed.length / 4));
  let closest: string | undefined;
  for (const candidate of candidates) {
    const edits = distance(typed, fold(candidate));
    if (edits > limit) continue;
    closest = candidate;
    limit = edits - 1;
  }
  return closest;
}

/** A sentence to follow a refusal of `word`: the likely spelling, else the choices. */
export function suggest(word: string, choices: readonly string[]): string {
  const closest = closestTo(word, choices);
  if (closest !== undefined) return `Did you mean "${closest}"?`;
  if (choices.length === 1) return `Use ${choices[0]}.`;
  const more = choices.length > MAX_CHOICES_SHOWN ? ` and ${choices.length - MAX_CHOICES_SHOWN} more` : "";
  return `Use one of: ${choices.slice(0, MAX_CHOICES_SHOWN).join(", ")}${more}.`;
}
