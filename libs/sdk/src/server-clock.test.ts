import { timestampMs } from "@bufbuild/protobuf/wkt";
import { expect, test } from "vitest";
import { ServerClock } from "./server-clock.ts";

function offsetAfter({ answerAgeMs, callAgeMs }) {
  const clock = new ServerClock();
  const date = new Date(Date.now() - answerAgeMs).toUTCString();
  clock.observe(new Headers({ date }), Date.now() - callAgeMs);
  return Math.abs(Math.round((timestampMs(clock.now()) - Date.now()) / 10_000)) * 10;
}

test("a prompt answer sets the clock, and one that waited out a freeze does not", () => {
  expect(offsetAfter({ answerAgeMs: 90_000, callAgeMs: 0 })).toBe(90);
  expect(offsetAfter({ answerAgeMs: 90_000, callAgeMs: 90_000 })).toBe(0);
});
