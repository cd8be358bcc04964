import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { untilCount, whileProgressing } from "./progress.ts";

const quick = { stallMs: 20, intervalMs: 2 };
const never = () => new Promise(() => undefined);

test("work that keeps moving is waited for, far past the stall limit", async () => {
  let looks = 0;
  const work = async () => {
    while (looks < 100) await sleep(1);
    return "done";
  };
  expect(await whileProgressing(() => ++looks, work, quick)).toBe("done");
  expect(await untilCount(() => ++looks, 200, quick)).toBe(200);
});

test("a stall fails with what was last seen, also when the look throws or hangs", async () => {
  await expect(untilCount(() => 3, 5, quick)).rejects.toThrow("Last seen: { seen: 3, target: 5 }");
  const broken = () => Promise.reject(new Error("away"));
  await expect(whileProgressing(broken, never, quick)).rejects.toMatchObject({ cause: { message: "away" } });
  await expect(whileProgressing(never, never, quick)).rejects.toThrow("Nothing moved for 20 ms");
});
