/** Each check returns what is wrong, or undefined, so that a list of them reads `a ?? b ?? c`. */
export type Problem = string | undefined;

export const MAX_FRAME_BYTES = 10 * 1024 * 1024;
/** A binary message that travels in chunks. */
export const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;
/** Of one engram worker, each of whose reports lists them all and must fit one message of the broker. */
export const MAX_WORKER_STEPS = 10_000;
export const MAX_CHUNKS = 256;
export const MAX_METADATA_PAIRS = 100;
/** Of the JSON in a packet, and of any one message. It is more than the numbers that a largest payload holds. */
export const MAX_VALUES = 1_000_000;
/** A list or an object can take 500 bytes of memory on its way, about four times as much as a number. */
export const CONTAINER_WEIGHT = 4;
export const VALUES_LIMIT = `more than ${MAX_VALUES} values, of which a list or an object counts for several`;

export function inRange(field: string, value: number, least: number, most: number): Problem {
  return Number.isInteger(value) && value >= least && value <= most
    ? undefined
    : `${field} is ${value}; it must be ${least} to ${most}`;
}

/** The contract counts characters, which are never more than UTF-16 units. */
export function atMostCharacters(field: string, text: string, most: number): Problem {
  if (text.length <= most) return undefined;
  // Most texts have no character of two units, and a pattern finds that out much sooner than the loop.
  let characters = /[\ud800-\udbff]/.test(text) ? 0 : text.length;
  for (let at = characters; at < text.length; characters++)
    at += (text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1;
  return characters <= most ? undefined : `${field} has ${characters} characters; the most is ${most}`;
}

export function firstProblem<T>(items: Iterable<T>, check: (item: T) => Problem): Problem {
  for (const item of items) {
    const problem = check(item);
    if (problem) return problem;
  }
  return undefined;
}

export function metadataProblem(metadata: Record<string, string>): Problem {
  const pairs = Object.keys(metadata).length;
  return (
    inRange("the number of metadata pairs", pairs, 0, MAX_METADATA_PAIRS) ??
    firstProblem(
      Object.entries(metadata),
      ([key, value]) =>
        atMostCharacters("a metadata key", key, 128) ??
        (key === "" || key !== key.trim()
          ? `metadata key ${JSON.stringify(key)} is empty or has space around it`
          : atMostCharacters(`metadata "${key}"`, value, 1024)),
    )
  );
}
