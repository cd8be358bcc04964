import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { StoredAckPacer } from "./stored-ack-pacer.ts";

let acks;
let pacer;
beforeEach(() => {
  vi.useFakeTimers();
  acks = 0;
  pacer = new StoredAckPacer(() => acks++);
});
afterEach(() => vi.useRealTimers());

test("a stream of 50 frames a second gets ten acks a second", () => {
  for (let frame = 0; frame < 50; frame++) {
    pacer.stored((frame % 5) + 1);
    vi.advanceTimersByTime(20);
  }
  expect(acks).toBe(10);
});

test("the 32nd frame is acknowledged at once, and leaves no timer", () => {
  pacer.stored(31);
  expect(acks).toBe(0);
  pacer.stored(32);
  expect([acks, vi.getTimerCount()]).toEqual([1, 0]);
});

test("a sender that waits for each ack is kept waiting only once", () => {
  pacer.stored(1);
  vi.advanceTimersByTime(100);
  expect(acks).toBe(1);
  pacer.stored(1);
  pacer.stored(1);
  expect(acks).toBe(3);
});
