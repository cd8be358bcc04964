import { expect, test } from "vitest";
import { findViolations, timeToRecover } from "./checker.ts";
import { parseEntries } from "./ledger.ts";

const told = (flow, number, time = 0) => ({ kind: "told", flow, lane: "a", number, time });
const got = (flow, number, more = {}) => ({
  kind: "arrived",
  flow,
  lane: "a",
  number,
  identity: `id-${number}`,
  ...more,
});
/** Entries happen in the order given. */
const check = (...ledger) =>
  findViolations(ledger.map((entry, time) => ({ time, ...entry }))).map(
    ({ kind, item }) => `${kind}: ${item}`,
  );
const FLOWS = ["packets", "signals", "hooks"];

test.for(FLOWS)("%s that arrive once and in order pass, acknowledged or not", (flow) => {
  expect(check(told(flow, 1), got(flow, 1), got(flow, 2))).toEqual([]);
});

test.for(FLOWS)("%s that were acknowledged and never arrive are lost", (flow) => {
  expect(check(told(flow, 1), told(flow, 2), got(flow, 1))).toEqual([`lost: ${flow} a #2`]);
});

test.for(FLOWS)("%s that come again under another identity are doubled", (flow) => {
  const again = got(flow, 1, { identity: "other", receiver: "restarted" });
  expect(check(got(flow, 1), again)).toEqual([`doubled: ${flow} a #1`]);
});

test.for(FLOWS)("%s that reuse an identity are lost", (flow) => {
  expect(check(got(flow, 1), got(flow, 2, { identity: "id-1" }))).toEqual([`lost: ${flow} a #2`]);
});

test.for(["packets", "signals"])("%s that were overtaken are reordered", (flow) => {
  expect(check(got(flow, 2), got(flow, 1))).toEqual([`reordered: ${flow} a #1`]);
});

test("hooks of different runs, and items of different lanes, come in any order", () => {
  expect(
    check(got("hooks", 2), got("hooks", 1), got("signals", 2), got("signals", 1, { lane: "b" })),
  ).toEqual([]);
});

test.for(["signals", "hooks"])("%s may come again under the same identity", (flow) => {
  expect(check(got(flow, 1), got(flow, 2), got(flow, 1))).toEqual([]);
});

test("only a restarted engram may get packets again, and only in order", () => {
  const to = (receiver, ...numbers) => numbers.map((number) => got("packets", number, { receiver }));
  expect(check(...to("first", 1, 2), ...to("second", 1, 2, 3))).toEqual([]);
  expect(check(...to("first", 1, 2, 2))).toEqual(["doubled: packets a #2"]);
  expect(check(...to("first", 1, 2), ...to("second", 2, 1))).toEqual(["reordered: packets a #1"]);
});

test("a checkpoint that is behind has lost a turn, and one that is ahead has doubled one", () => {
  expect(check(got("signals", 3, { checkpoint: 2 }))).toEqual([]);
  expect(check(got("signals", 3, { checkpoint: 1 }))).toEqual(["lost: signals a #3"]);
  expect(check(got("signals", 3, { checkpoint: 3 }))).toEqual(["doubled: signals a #3"]);
});

test("the time to recover is the longest wait for a first arrival, counted from the fault", () => {
  const window = { from: 1_000, until: 5_000 };
  const waited = [told("hooks", 1, 900), got("hooks", 1, { time: 4_000 }), got("hooks", 1, { time: 9_000 })];
  const later = [told("hooks", 2, 6_000), got("hooks", 2, { time: 60_000 })];
  expect(timeToRecover([...waited, ...later], "hooks", window)).toBe(3_000);
  expect(timeToRecover(waited, "signals", window)).toBe(0);
  expect(timeToRecover([told("hooks", 1, 2_000)], "hooks", window)).toBe(Number.POSITIVE_INFINITY);
});

test("entries are read from among other output, but for one that is half written", () => {
  const line = JSON.stringify(told("packets", 1));
  expect(parseEntries(`warning\n${line}\n${line.slice(0, 20)}`)).toEqual([told("packets", 1)]);
});
