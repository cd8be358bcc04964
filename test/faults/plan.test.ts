import { expect, test } from "vitest";
import {
  FAULT_NAMES,
  mayDisconnectSteps,
  planNamed,
  planRandom,
  planRandomEpisode,
  QUICK_FAULTS,
} from "./plan.ts";
import { describeEpisode } from "./report.ts";

test("a random episode is decided by its seed and number alone", () => {
  const run = planRandom(30, 7).map(describeEpisode);
  expect(describeEpisode(planRandomEpisode(12, 7))).toBe(run[11]);
  expect(describeEpisode(planRandomEpisode(12, 8))).not.toBe(run[11]);
  expect(new Set(run).size).toBe(run.length);
});

test("a long random run has every fault, alone or in pairs that overlap and share no victim", () => {
  const episodes = planRandom(1_000, 1);
  const faults = episodes.flatMap((episode) => episode.faults);
  expect([1_000, 1_001]).toContain(faults.length);
  expect(new Set(faults.map(({ name }) => name))).toEqual(new Set(FAULT_NAMES));
  expect(new Set(episodes.map((episode) => episode.faults.length))).toEqual(new Set([1, 2]));
  for (const [first, second] of episodes.map((episode) => episode.faults)) {
    if (!first || !second) continue;
    expect(second.startMs).toBeLessThan(first.startMs + (first.lengthMs ?? 0));
    expect(second.fault.uses.filter((part) => first.fault.uses.includes(part))).toEqual([]);
  }
});

test("only the last of the named faults run on small disks", () => {
  const onSmallDisks = planNamed(QUICK_FAULTS, 1).map(({ smallDisks }) => smallDisks);
  expect(onSmallDisks.indexOf(true)).toBe(QUICK_FAULTS.length - 1);
});

test("a hub's restart and a worker's death are quick faults, and excuse no stale packet", () => {
  const excusing = planNamed(QUICK_FAULTS, 1).flatMap(({ faults }) => faults.filter(mayDisconnectSteps));
  expect(QUICK_FAULTS).toEqual(expect.arrayContaining(["kill:hub-router", "kill:engram-worker"]));
  expect(excusing.map(({ name }) => name).sort()).toEqual([
    "cut:broker",
    "delay:broker",
    "full-disk:one",
    "partition:one",
  ]);
});
