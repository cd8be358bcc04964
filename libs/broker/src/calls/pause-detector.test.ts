import { expect, onTestFinished, test, vi } from "vitest";
import { PauseDetector } from "./pause-detector.ts";

test("calls are refused just after a long pause of the process, before and after its first timer, and not after a short one", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const freeze = (ms) => vi.setSystemTime(Date.now() + ms);
  const pauses = new PauseDetector();
  const refuseIfStale = () => pauses.refuseIfStale();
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

test("a service that starts just after a pause of its process refuses nothing", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const earlier = new PauseDetector();
  vi.setSystemTime(Date.now() + 125_000);
  const later = new PauseDetector();
  expect(() => earlier.refuseIfStale()).toThrow("paused");
  expect(() => later.refuseIfStale()).not.toThrow();
});
