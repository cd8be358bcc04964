import { type Finding, isJsonObject, type Json, type Path } from "@weir/documents";

/** Checking 30,000 items takes seconds. */
const MAX_ITEMS = 2_000;
const LISTS = [
  "transports",
  "lifecycle_hooks",
  "lanes",
  "supportedAudio",
  "supportedVideo",
  "supportedBinary",
];
/** The keys under which those lists are found. */
const SECTIONS = ["spec", "streaming", "settings", "defaultSettings"];

/**
 * Refuses a document whose lists of mappings are too long to check in good time. It is no part of the schemas,
 * because those also read stored definitions, which must keep opening whatever their size.
 */
export function longListError(document: Json): Finding | undefined {
  let items = 0;
  for (const { path, length } of listsIn(document, [])) {
    items += length;
    if (items > MAX_ITEMS)
      return {
        path,
        message: `has ${length} items. A document's transports, lanes, formats and hooks may be ${MAX_ITEMS} in all.`,
      };
  }
  return undefined;
}

function* listsIn(value: Json, path: Path): Generator<{ path: Path; length: number }> {
  if (!isJsonObject(value)) return;
  for (const key of SECTIONS) yield* listsIn(value[key] ?? null, [...path, key]);
  for (const key of LISTS) {
    const list = value[key];
    if (!Array.isArray(list)) continue;
    yield { path: [...path, key], length: list.length };
    for (const [index, item] of list.entries()) yield* listsIn(item, [...path, key, index]);
  }
}
