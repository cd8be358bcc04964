import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { readSettings } from "../settings.ts";
import { RetrySchedule } from "./retry-schedule.ts";

// The middle of the jitter's range.
beforeEach(() => vi.spyOn(Math, "random").mockReturnValue(0.5));
afterEach(() => vi.restoreAllMocks());

function waitsOf(options, env = {}, tookMs = 0) {
  const schedule = new RetrySchedule(readSettings(options, env));
  const waits = [];
  for (let wait = schedule.nextWait(tookMs); wait !== undefined; wait = schedule.nextWait(tookMs))
    waits.push(Math.round(wait));
  return waits;
}

test("by default an engram tries every 1.5 s, for as long as ten retries with a backoff of up to 30 s take", () => {
  const waits = waitsOf({});
  expect(Math.max(...waits)).toBe(1_500);
  expect(waits.reduce((sum, wait) => sum + wait)).toBe(
    500 + 1_000 + 2_000 + 4_000 + 8_000 + 16_000 + 4 * 30_000,
  );
});

test("the time that extra tries take counts towards the backoff", () => {
  expect(waitsOf({ reconnectMaxRetries: 5 }, {}, 7_000)).toEqual([500, 1_000, 1_500, 0, 1_500, 0, 1_500, 0]);
});

test("a backoff that the user has set is followed exactly", () => {
  expect(waitsOf({ reconnectBaseBackoffMs: 10_000, reconnectMaxRetries: 3 })).toEqual([
    10_000, 20_000, 30_000,
  ]);
  const env = { BUBU_GRPC_RECONNECT_MAX_BACKOFF: "30s" };
  expect(waitsOf({ reconnectMaxRetries: 5 }, env)).toEqual([500, 1_000, 2_000, 4_000, 8_000]);
  expect(waitsOf({ reconnectMaxRetries: 0 })).toEqual([]);
});
