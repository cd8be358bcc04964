/** Characters that would split a subject, widen it or break the protocol line, and the escape itself. */
const UNSAFE_IN_SUBJECT = /[\s\p{Cc}.*>%]/gu;
/** A key allows less than a subject does. */
const UNSAFE_IN_KEY = /[^\w-]/gu;

/**
 * Any non-empty text as one subject token. Only what must be escaped is, as %XX, so the id `call:7`
 * is the same run whether it comes through the SDK or is typed into a subject.
 */
export function subjectToken(text: string): string {
  return text.replace(UNSAFE_IN_SUBJECT, (character) => escapeBytes(character, "%"));
}

/** The text behind a subject token, or undefined if `subjectToken` could not have made it. */
export function parseSubjectToken(token: string): string | undefined {
  const text = unescapeBytes(token, /(?:%[0-9A-F]{2})+/g);
  return text !== "" && subjectToken(text) === token ? text : undefined;
}

/** A key made of `parts`, each any non-empty text. */
export function keyOf(...parts: readonly (string | number)[]): string {
  return parts
    .map((part) => String(part).replace(UNSAFE_IN_KEY, (character) => escapeBytes(character, "=")))
    .join(".");
}

export function partsOfKey(key: string): string[] {
  return key.split(".").map((part) => unescapeBytes(part, /(?:=[0-9A-F]{2})+/g));
}

function escapeBytes(character: string, mark: string): string {
  return Buffer.from(character).toString("hex").toUpperCase().replace(/../g, `${mark}$&`);
}

function unescapeBytes(text: string, escapes: RegExp): string {
  return text.replace(escapes, (run) => Buffer.from(run.replace(/[%=]/g, ""), "hex").toString());
}
