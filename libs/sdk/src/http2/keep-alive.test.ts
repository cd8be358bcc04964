import { expect, test } from "vitest";
import { CHECK_INTERVAL_MS, KeepAlive } from "./keep-alive.ts";

/** When a greeted connection is pinged and closed, if no ping is answered. */
function timeline(bytesAt, hasCalls) {
  const keepAlive = new KeepAlive();
  keepAlive.onAnswer();
  const events = [];
  for (let ms = CHECK_INTERVAL_MS; events.at(-1)?.[0] !== "close"; ms += CHECK_INTERVAL_MS) {
    const { action } = keepAlive.check(bytesAt(ms), hasCalls);
    if (action === "ping") keepAlive.onPing();
    if (action !== "wait") events.push([action, ms]);
  }
  return Object.fromEntries(events);
}

test("a silent connection is pinged after 2 s and closed after 7 s", () => {
  expect(timeline(() => 0, true)).toEqual({ ping: 2_000, close: 7_000 });
});

test("a connection that only receives is closed when a ping has gone unanswered for 15 s", () => {
  expect(timeline((ms) => ms, true)).toEqual({ ping: 2_000, close: 17_000 });
});

test("a connection without calls is never pinged, and is closed after 15 minutes", () => {
  expect(timeline(() => 0, false)).toEqual({ close: 900_000 });
});
