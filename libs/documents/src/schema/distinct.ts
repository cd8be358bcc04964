import type { z } from "zod";

/** A refinement for a list whose items must differ in the field `key`. */
export function distinctBy<Key extends string>(
  key: Key,
): (items: readonly Record<Key, string>[], context: z.RefinementCtx) => void {
  return (items, context) => {
    const seen = new Set<string>();
    for (const [index, item] of items.entries()) {
      if (seen.has(item[key])) {
        context.addIssue({
          code: "custom",
          path: [index, key],
          message: `"${item[key]}" is already used in this list. Give each entry its own ${key}.`,
        });
      }
      seen.add(item[key]);
    }
  };
}
