import { expect, test } from "vitest";
import { outcomeOfAnswer } from "./outcome.ts";
import { retryDelay } from "./retry-delay.ts";

const now = Date.parse("2030-01-01T00:00:00Z");
const delay = (status, { tries = 1, retryAfter, onError = "retry" } = {}) =>
  retryDelay(onError, tries, outcomeOfAnswer(status, retryAfter, now));

test("retry is one try and three retries, and log is one try", () => {
  expect([1, 2, 3, 4].map((tries) => delay(500, { tries }))).toEqual([1_000, 2_000, 4_000, undefined]);
  expect(delay(500, { onError: "log" })).toBeUndefined();
});

test("only 5xx, 408 and 429 are tried again", () => {
  const statuses = [200, 204, 301, 307, 400, 404, 408, 429, 500, 503];
  expect(statuses.filter((status) => delay(status))).toEqual([408, 429, 500, 503]);
});

test.each([
  ["7", 7_000],
  ["0", 1_000],
  ["Tue, 01 Jan 2030 00:00:30 GMT", 30_000],
  ["Mon, 01 Jan 2001 00:00:00 GMT", 1_000],
  ["soon", 1_000],
  ["-5", 1_000],
  ["9".repeat(400), 60_000],
])("Retry-After lengthens the wait up to a cap (%#)", (retryAfter, ms) => {
  expect(delay(429, { retryAfter })).toBe(ms);
});
