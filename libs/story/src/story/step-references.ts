import {
  type Finding,
  formatPath,
  isJsonObject,
  type Json,
  MAX_PROBLEMS,
  type Path,
  suggest,
} from "@weir/documents";
import type { Step } from "../definition.ts";

const ACTION = /\{\{(?!-?\s*\/\*)(.*?)\}\}/gs;
/** `steps.a`, `steps["a"]` and `index steps "a"`. Quoted text matches first, so that it is passed over. */
const REFERENCE =
  /"(?:[^"\\]|\\.)*"|`[^`]*`|\bindex\s+\$?\.?steps\s+"([\w-]+)"|(?<![\w.$)\]])(?:\$?\.)?steps(?:\.([\w-]+)|\[["']([\w-]+)["']\])/g;

/** A template that reads a step that does not exist finds nothing there, on every packet. */
export function stepReferenceWarnings(steps: readonly Step[]): Finding[] {
  const ids = steps.map(({ id }) => id);
  let found = 0;
  const within = (value: Json | undefined, path: Path): Finding[] => {
    if (Array.isArray(value)) return value.flatMap((item, index) => within(item, [...path, index]));
    if (isJsonObject(value))
      return Object.entries(value).flatMap(([key, item]) => within(item, [...path, key]));
    if (typeof value !== "string") return [];
    return [...new Set(stepsReadBy(value))]
      .filter((id) => !ids.includes(id) && found++ <= MAX_PROBLEMS)
      .map((id) => ({
        path,
        message: `${formatPath(path)} reads steps.${id}, but no step has that id. ${suggest(id, ids)}`,
      }));
  };
  return steps.flatMap((step, index) => [
    ...within(step.if, ["spec", "steps", index, "if"]),
    ...within(step.runtime, ["spec", "steps", index, "runtime"]),
  ]);
}

function stepsReadBy(template: string): string[] {
  return [...template.matchAll(ACTION)].flatMap(([, action = ""]) =>
    [...action.matchAll(REFERENCE)].flatMap(
      ([, indexed, dotted, bracketed]) => indexed ?? dotted ?? bracketed ?? [],
    ),
  );
}
