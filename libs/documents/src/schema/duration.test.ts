import { expect, test } from "vitest";
import { parseDuration } from "./duration.ts";

test.each([
  ["0", 0],
  ["-0s", 0],
  ["250ms", 250],
  ["1.1s", 1100],
  [".5s", 500],
  ["1h30m", 5_400_000],
  ["1500\u00b5s", 1.5],
  ["-2s", -2000],
  [" +1m ", 60_000],
])("%s is %d ms", (text, ms) => {
  expect(parseDuration(text)).toBe(ms);
});

test.each(["", "-", "s", ".s", "10 s", "10S", "1h30", "1.2.3s", "1s.", "1e3s", "ten"])(
  "%j is refused with examples of a duration",
  (text) => {
    expect(() => parseDuration(text)).toThrow("such as 250ms");
  },
);

test("a bare number, days and an overflow each get their own fix", () => {
  expect(() => parseDuration("10")).toThrow("Write 10s for seconds or 10ms for milliseconds");
  expect(() => parseDuration("2d")).toThrow("Write 48h");
  expect(() => parseDuration("9999999h")).toThrow("too long");
});
