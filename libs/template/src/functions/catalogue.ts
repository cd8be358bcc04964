import { BUILTINS } from "./builtins.ts";
import { CASING } from "./casing.ts";
import { COMPARISONS } from "./comparisons.ts";
import { DATES } from "./dates.ts";
import { DEFAULTS } from "./defaults.ts";
import { DICTS } from "./dicts.ts";
import { ENCODINGS } from "./encodings.ts";
import { LISTS } from "./lists.ts";
import { NUMBERS } from "./numbers.ts";
import { PATHS } from "./paths.ts";
import { RANDOM } from "./random.ts";
import type { TemplateFunction } from "./signature.ts";
import { STRINGS } from "./strings.ts";
import { TYPES } from "./types.ts";
import { VERSIONS } from "./versions.ts";

/** The `must` forms of list functions are here because both forms fail on the same input. */
const ALIASES = new Map(
  Object.entries({
    append: ["push", "mustAppend", "mustPush"],
    base: ["osBase"],
    clean: ["osClean"],
    compact: ["mustCompact"],
    dateInZone: ["date_in_zone"],
    dateModify: ["date_modify"],
    dir: ["osDir"],
    ext: ["osExt"],
    first: ["mustFirst"],
    has: ["mustHas"],
    initial: ["mustInitial"],
    int: ["int64"],
    isAbs: ["osIsAbs"],
    last: ["mustLast"],
    list: ["tuple"],
    max: ["biggest"],
    mustDateModify: ["must_date_modify"],
    prepend: ["mustPrepend"],
    rest: ["mustRest"],
    reverse: ["mustReverse"],
    slice: ["mustSlice"],
    trimAll: ["trimall"],
    uniq: ["mustUniq"],
    without: ["mustWithout"],
  }),
);

const REFUSED = new Set(["env", "expandenv", "getHostByName"]);

export const FUNCTIONS: ReadonlyMap<string, TemplateFunction> = new Map(
  Object.entries({
    ...BUILTINS,
    ...CASING,
    ...COMPARISONS,
    ...DATES,
    ...DEFAULTS,
    ...DICTS,
    ...ENCODINGS,
    ...LISTS,
    ...NUMBERS,
    ...PATHS,
    ...RANDOM,
    ...STRINGS,
    ...TYPES,
    ...VERSIONS,
  }).flatMap(([name, definition]) =>
    [name, ...(ALIASES.get(name) ?? [])].map((alias): [string, TemplateFunction] => [alias, definition]),
  ),
);

/** The function for a call with `count` arguments, or the reason why there is none. */
export function findFunction(name: string, count: number, deterministic: boolean): TemplateFunction | string {
  if (REFUSED.has(name))
    return `"${name}" is not allowed: templates cannot read the host; pass the value in inputs`;
  const found = FUNCTIONS.get(name);
  if (!found) return unknownName(name);
  if (count < found.minArgs || count > found.maxArgs)
    return `${name} takes ${arity(found)}, but got ${count}`;
  if (!deterministic || found.deterministic === undefined) return found;
  if (found.deterministic === null) {
    return `"${name}" is not allowed here, where the result must be the same every time; use it in runtime`;
  }
  return { ...found, call: found.deterministic };
}

function unknownName(name: string): string {
  const loose = (spelling: string): string => spelling.toLowerCase().replace(/_|s$/g, "");
  const near = ["inputs", "steps", "packet", ...FUNCTIONS.keys()].find(
    (known) => loose(known) === loose(name),
  );
  const advice = near ? `Did you mean "${near}"?` : "Data starts at inputs, steps or packet.";
  return `there is no function or root "${name}". ${advice}`;
}

function arity({ minArgs, maxArgs }: TemplateFunction): string {
  const least = `${minArgs} argument${minArgs === 1 ? "" : "s"}`;
  if (minArgs === maxArgs) return least;
  return Number.isFinite(maxArgs) ? `${minArgs} to ${maxArgs} arguments` : `at least ${least}`;
}
