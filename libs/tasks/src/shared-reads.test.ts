import { expect, test } from "vitest";
import { SharedReads } from "./shared-reads.ts";

test("those who ask during a read share the next one, even if the first fails", async () => {
  let reads = 0;
  const shared = new SharedReads(async () => {
    if (++reads === 1) throw new Error("down");
    return reads;
  });
  const [first, ...later] = [shared.get("a"), shared.get("a"), shared.get("a")];
  await expect(first).rejects.toThrow("down");
  expect(await Promise.all(later)).toEqual([2, 2]);
  expect(await shared.get("a")).toBe(3);
});
