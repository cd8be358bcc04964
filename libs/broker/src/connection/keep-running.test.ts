import { untilAborted } from "@weir/tasks";
import { pino } from "pino";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Health } from "../health/health.ts";
import { keepRunning } from "./keep-running.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function start(task) {
  const health = new Health();
  const stop = new AbortController();
  const ended = keepRunning({ log: pino({ enabled: false }), health }, stop.signal, task);
  return { health, stop: () => Promise.all([stop.abort(), ended]) };
}

const failAfter = (ms) => new Promise((_, reject) => setTimeout(reject, ms, new Error("no leader")));

test("work that fails once is no problem", async () => {
  let tries = 0;
  const { health, stop } = start((signal) => (tries++ === 0 ? failAfter(1) : untilAborted(signal)));
  await vi.advanceTimersByTimeAsync(100);
  expect([tries, health.causes]).toEqual([2, []]);
  await stop();
});

test.each([1, 5_000, 16_000])(
  "work that keeps failing after %d ms is a problem throughout, until it lasts",
  async (ms) => {
    let broken = true;
    const { health, stop } = start((signal) => (broken ? failAfter(ms) : untilAborted(signal)));
    await vi.advanceTimersByTimeAsync(60_000);
    for (let second = 0; second < 20; second++) {
      expect(health.causes).toEqual(["work keeps starting over: no leader"]);
      await vi.advanceTimersByTimeAsync(1_000);
    }
    broken = false;
    await vi.advanceTimersByTimeAsync(3 * ms + 5_000);
    expect(health.causes).toEqual([]);
    await stop();
  },
);

test("work that is stopped takes its problem with it", async () => {
  const { health, stop } = start(() => Promise.reject(new Error("refused")));
  await vi.advanceTimersByTimeAsync(5_000);
  expect(health.causes).toHaveLength(1);
  await stop();
  expect(health.causes).toEqual([]);
});
