import { expect, test, vi } from "vitest";
import { Tap } from "./tap.ts";

test("a tap keeps to its rate, and does not even describe the rest", () => {
  const tap = new Tap(new Set(["mic"]), 3);
  const describe = vi.fn(() => "{}");
  for (let now = 0; now < 2_000; now += 10) tap.offer("mic", now, describe);
  tap.offer("other", 5_000, describe);
  expect(tap.take()).toHaveLength(6);
  expect(describe).toHaveBeenCalledTimes(6);
});

test("a busy step leaves room for a quiet one", () => {
  const tap = new Tap(new Set(["mic", "vad"]), 20);
  for (let now = 0; now < 900; now++) tap.offer("mic", now, () => "audio");
  tap.offer("vad", 900, () => "utterance");
  expect(tap.take().at(-1)).toBe("utterance");
});

test("a tap that is not read stops growing, and goes on once it is", () => {
  const tap = new Tap(new Set(["mic"]), 200);
  for (let second = 0; second < 1_000; second++) tap.offer("mic", second * 1_000, () => "x".repeat(1_024));
  expect(tap.take()).toHaveLength(256);
  tap.offer("mic", 1e7, () => "next");
  expect(tap.take()).toEqual(["next"]);
});
