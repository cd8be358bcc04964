import { distance } from "fastest-levenshtein";

/** Case and separators are ignored, so that `onError` finds `on_error`. */
function fold(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, "");
}

/** The candidate that `word` is probably a misspelling of. */
export function closestTo(word: string, candidates: readonly string[]): string | undefined {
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
  return choices.length === 1 ? `Use ${choices[0]}.` : `Use one of: ${choices.join(", ")}.`;
}
