import { expect, test } from "vitest";
import { StallTracker } from "./stall-tracker.ts";

test("a wait leaves out the part of a stall that falls in it, even before the broker has answered again", () => {
  const stalls = new StallTracker(0);
  for (const now of [1_000, 2_000, 4_500, 5_000]) stalls.onAnswer(now);
  expect(stalls.skip(500, 6_000)).toBe(500);
  expect(stalls.skip(500, 25_000)).toBe(20_500);
  stalls.onAnswer(25_000);
  expect([500, 15_000, 25_500].map((start) => stalls.skip(start, 26_000))).toEqual([20_500, 25_000, 25_500]);
});
