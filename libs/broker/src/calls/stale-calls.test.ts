import { expect, onTestFinished, test, vi } from "vitest";
import { refuseIfStale, watchForPauses } from "./stale-calls.ts";

test("calls are refused just after a long pause of the process, before and after its first timer, and not after a short one", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const freeze = (ms) => vi.setSystemTime(Date.now() + ms);
  watchForPauses();
  freeze(3_000);
  expect(refuseIfStale).not.toThrow();
  vi.advanceTimersByTime(1_000);

  freeze(125_000);
  expect(refuseIfStale).toThrow("[unavailable] the service was paused");
  vi.advanceTimersByTime(1_000);
  expect(refuseIfStale).toThrow("[unavailable] the service was paused");
  vi.advanceTimersByTime(1_000);
  expect(refuseIfStale).not.toThrow();
});
