import { distance } from "fastest-levenshtein";

/** Longer than any field's name. */
const MAX_NAME_LENGTH = 64;
/** Words that only say whose a field is, or in what form its value comes. */
const OWNER = /^(signal|stream|story|event)(?=.{2})/;
const FORM = /(?<=.{3})(json|base64|bytes|id|name|ms|millis|seconds|secs?)$/;
/** What other systems call a field of ours. */
const SYNONYMS = new Map([
  ["data", "payload"],
  ["body", "payload"],
  ["input", "payload"],
  ["content", "payload"],
  ["json", "payload"],
  ["message", "payload"],
  ["value", "payload"],
  ["workflow", "run"],
  ["meta", "metadata"],
  ["params", "inputs"],
  ["parameters", "inputs"],
  ["args", "inputs"],
  ["signalid", "id"],
  ["idempotencykey", "id"],
]);
/** The same for the call that starts a stream run, which has no id or signal of its own to be confused with. */
const START_SYNONYMS = new Map([
  ["id", "runId"],
  ["name", "runId"],
  ["type", "signals"],
  ["payload", "signals"],
  ["payloadjson", "signals"],
]);

/** The one of `fields` that someone who wrote `key` was after. It is strict, because a match gets a call refused. */
export function meantField(key: string, fields: readonly string[]): string | undefined {
  if (key.length > MAX_NAME_LENGTH) return undefined;
  const typed = fold(key);
  const stem = stemOf(typed);
  if (fields.includes("signals") && START_SYNONYMS.has(typed)) return START_SYNONYMS.get(typed);
  return (
    fields.find((field) => isMisspelling(typed, fold(field))) ??
    fields.find((field) =>
      isMisspelling(SYNONYMS.get(typed) ?? SYNONYMS.get(stem) ?? stem, stemOf(fold(field))),
    )
  );
}

function fold(name: string): string {
  return name.toLowerCase().replace(/[-_\s]/g, "");
}

function stemOf(folded: string): string {
  const stem = folded.replace(FORM, "");
  return stem.replace(OWNER, "");
}

/** The same word, or one slip away from it. Among short words, or in the first letter, one slip makes a different word. */
function isMisspelling(typed: string, word: string): boolean {
  if (typed === word) return true;
  if (word.length < 4 || typed[0] !== word[0] || Math.abs(typed.length - word.length) > 1) return false;
  const edits = distance(typed, word);
  return edits === 1 || (edits === 2 && [...typed].sort().join() === [...word].sort().join());
}
