import { setImmediate as nextRound, setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { SilenceTimer } from "./silence-timer.ts";

test("a gateway that was frozen past the limit reads before it gives a worker up", async () => {
  const onSilent = vi.fn();
  const silence = new SilenceTimer(500, onSilent);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1_100);
  await sleep(1);
  await nextRound();
  silence.stop();
  expect(onSilent).not.toHaveBeenCalled();
});

test("silence counts from the last message, and not while the gateway reads nothing", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const onSilent = vi.fn();
  const silence = new SilenceTimer(6_000, onSilent);
  vi.advanceTimersByTime(5_000);
  silence.onMessage();
  await silence.pauseFor(Promise.resolve().then(() => vi.advanceTimersByTime(60_000)));
  vi.advanceTimersByTime(6_000);
  expect(onSilent).not.toHaveBeenCalled();
  vi.advanceTimersByTime(5_000);
  expect(onSilent).toHaveBeenCalledOnce();
});
