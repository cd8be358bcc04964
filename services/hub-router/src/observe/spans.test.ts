import { expect, test } from "vitest";
import { isSampled } from "./spans.ts";

/** Spread evenly over the range of trace ids. */
const traceIds = [..."0123456789abcdef"].map((digit) => `${"a".repeat(24)}${digit}0000001`);

test.each([
  [{}, 16],
  [{ enabled: false, samplePolicy: "always" }, 0],
  [{ samplePolicy: "never" }, 0],
  [{ samplePolicy: "always", sampleRate: 0 }, 16],
  [{ samplePolicy: "rate", sampleRate: 25 }, 4],
  [{ sampleRate: 0 }, 0],
])("under %j the hub records %d traces of 16", (tracing, count) => {
  expect(traceIds.filter((id) => isSampled({ enabled: true, ...tracing }, id))).toHaveLength(count);
});
