import { expect, test } from "vitest";
import { Checker, findViolations } from "./checker.ts";
import { REMEMBERED_ITEMS } from "./lane-checker.ts";
import { type Arrival, type Entry, FLOWS, type Flow } from "./ledger.ts";

const told = (flow: Flow, number: number, time: number = 0): Entry => ({
  kind: "told",
  flow,
  lane: "a",
  number,
  time,
});
const got = (flow: Flow, number: number, more: Partial<Arrival> = {}): Entry => ({
  kind: "arrived",
  flow,
  lane: "a",
  number,
  identity: `id-${number}`,
  time: 0,
  ...more,
});
const at = (
  seconds: number,
  kind: "quorum-died" | "agents-died" | "agents-cut-off" | "agents-back",
): Entry => ({
  kind,
  time: seconds * 1000,
});
const lapsed = (seconds: number, lane: string = "a"): Entry => ({
  kind: "lapsed",
  lane,
  time: seconds * 1000,
});
const check = (...ledger: Entry[]): string[] =>
  findViolations(ledger).map(({ kind, item }) => `${kind}: ${item}`);

const PACKETS = ["packets", "memory"] as const;
const TURNS = ["signals", "checkpoints", "timers"] as const;
const LAPSED = ["lapsed: the lease of agent a"];

test.for(FLOWS)("%s that arrive once and in order pass, acknowledged or not", (flow) => {
  expect(check(told(flow, 1), got(flow, 1), got(flow, 2), got(flow, 3), told(flow, 3))).toEqual([]);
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

test.for([...PACKETS, ...TURNS, "agents"] as const)("%s that were overtaken are reordered", (flow) => {
  const restarted = { receiver: "restarted" };
  expect(check(got(flow, 2), got(flow, 1, restarted))).toEqual([`reordered: ${flow} a #1`]);
});

test("hooks of different runs, and items of different lanes, come in any order", () => {
  expect(
    check(got("hooks", 2), got("hooks", 1), got("signals", 2), got("signals", 1, { lane: "b" })),
  ).toEqual([]);
});

test.for([...TURNS, "hooks", "agents"] as const)("%s may come again under the same identity", (flow) => {
  expect(check(got(flow, 1), got(flow, 2), got(flow, 1))).toEqual([]);
});

test.for(PACKETS)("only a restarted engram may get %s again, and only in order", (flow) => {
  const to = (receiver: string, ...numbers: number[]): Entry[] =>
    numbers.map((number) => got(flow, number, { receiver }));
  expect(check(...to("first", 1, 2), ...to("second", 1, 2, 3))).toEqual([]);
  expect(check(...to("first", 1, 2, 2))).toEqual([`doubled: ${flow} a #2`]);
  expect(check(...to("first", 1, 2), ...to("second", 2, 1))).toEqual([`reordered: ${flow} a #1`]);
});

test.for(TURNS)(
  "in %s, a checkpoint that is behind has lost a turn, and one that is ahead has doubled one",
  (flow) => {
    expect(check(got(flow, 3, { checkpoint: 2 }))).toEqual([]);
    expect(check(got(flow, 3, { checkpoint: 1 }))).toEqual([`lost: ${flow} a #3`]);
    expect(check(got(flow, 3, { checkpoint: 3 }))).toEqual([`doubled: ${flow} a #3`]);
  },
);

test("a timer that arrives before it is due is early", () => {
  expect(check(told("timers", 1, 500), got("timers", 1, { time: 500 }))).toEqual([]);
  expect(check(told("timers", 1, 500), got("timers", 1, { time: 400 }))).toEqual(["early: timers a #1"]);
});

test("the death of the quorum excuses the memory packets that were under way, however late their ack is noted", () => {
  const death = at(1, "quorum-died");
  expect(check(got("memory", 1), told("memory", 2), death, told("memory", 3), got("memory", 4))).toEqual([]);
});

test("it excuses no memory packet that was sent after it or overtaken before it, and no double", () => {
  const death = at(1, "quorum-died");
  expect(check(death, told("memory", 1, 1_001))).toEqual(["lost: memory a #1"]);
  expect(check(told("memory", 1), got("memory", 2), death)).toEqual(["lost: memory a #1"]);
  expect(check(got("memory", 1), death, got("memory", 1, { identity: "new" }))).toEqual([
    "doubled: memory a #1",
  ]);
});

test.for(FLOWS.filter((flow) => flow !== "memory"))("it excuses no %s", (flow) => {
  expect(check(told(flow, 1), at(1, "quorum-died"))).toEqual([`lost: ${flow} a #1`]);
});

test("a lease may run out only after two thirds of it without a link, and before the link is back", () => {
  const cutOff = [at(100, "agents-cut-off"), at(120, "agents-back")];
  expect(check(...cutOff, lapsed(110))).toEqual([]);
  expect(check(at(100, "agents-cut-off"), lapsed(140))).toEqual([]);
  expect(check(lapsed(110))).toEqual(LAPSED);
  expect(check(at(100, "quorum-died"), lapsed(115))).toEqual(LAPSED);
  expect(check(...cutOff, lapsed(109))).toEqual(LAPSED);
  expect(check(...cutOff, lapsed(122))).toEqual(LAPSED);
});

test("cut-offs add up if they overlap, and not if the agent could renew in between", () => {
  const [first, last] = [at(0, "agents-cut-off"), at(14, "agents-back")];
  expect(check(first, at(6, "agents-cut-off"), at(7, "agents-back"), last, lapsed(13))).toEqual([]);
  expect(check(first, at(5, "agents-back"), at(7, "agents-cut-off"), last, lapsed(13))).toEqual(LAPSED);
});

test("a dead agent must get its stop hook, and not before its lease can have run out", () => {
  const dead = [got("agents", 1), at(100, "agents-died")];
  expect(check(...dead, lapsed(115))).toEqual([]);
  expect(check(...dead)).toEqual(["lost: the stop hook of agent a"]);
  expect(check(...dead, lapsed(105))).toEqual(LAPSED);
  expect(check(...dead, lapsed(115), got("agents", 1, { lane: "b" }), lapsed(130, "b"))).toEqual([
    "lapsed: the lease of agent b",
  ]);
});

test("an agent that dies while it is taken for lost is owed no second stop hook, unless it had come back", () => {
  const lost = [got("agents", 1), at(0, "agents-cut-off"), lapsed(15), at(20, "agents-back")];
  expect(check(...lost, at(21, "agents-died"))).toEqual([]);
  expect(check(...lost, got("agents", 2), at(30, "agents-died"))).toEqual(["lost: the stop hook of agent a"]);
});

test("only an agent's last events may die with it", () => {
  const events = [1, 2, 3].map((number) => told("agents", number));
  expect(check(...events, got("agents", 2), at(0, "agents-died"), lapsed(15))).toEqual(["lost: agents a #1"]);
});

test("an item that comes again after it was forgotten is doubled", () => {
  const items = Array.from({ length: REMEMBERED_ITEMS + 1 }, (_, index) => got("signals", index + 1));
  expect(check(...items, got("signals", 2), got("signals", 1))).toEqual(["doubled: signals a #1"]);
});

test("a delivery has the time of the first arrival, whether its ack is noted before or after", () => {
  const checker = new Checker();
  const arrivals = (number: number): Entry[] => [40, 90].map((time) => got("hooks", number, { time }));
  for (const entry of [told("hooks", 1, 10), ...arrivals(1), ...arrivals(2), told("hooks", 2, 20)])
    checker.add(entry);
  expect(checker.deliveries).toMatchObject([
    { offered: 10, arrived: 40 },
    { offered: 20, arrived: 40 },
  ]);
});
