import { expect, test } from "vitest";
import { Recent } from "./recent.ts";

test("past its weight, it forgets what was set longest ago", () => {
  const recent = new Recent<number>(4);
  recent.set("a", 1, 2);
  recent.set("b", 2, 2);
  recent.set("a", 3, 2);
  recent.set("c", 4, 1);
  expect(["a", "b", "c"].map((key) => recent.get(key))).toEqual([3, undefined, 4]);
});
