import { Blame } from "@weir/proto/weir/v1/dispatch";
import { expect, test, vi } from "vitest";
import { SuspectTurnQueue } from "./suspect-turn-queue.ts";

test("suspects go one at a time after a heartbeat, and only the one on trial is blamed", () => {
  const assigned = [];
  const suspects = new SuspectTurnQueue(({ id }) => assigned.push(id), vi.fn());
  suspects.add({ id: 1n }, 0);
  suspects.add({ id: 2n }, 0);
  expect(assigned).toEqual([]);
  suspects.onHeartbeat(0);
  suspects.onHeartbeat(500);
  expect(assigned).toEqual([1n]);
  suspects.onHeartbeat(1_000);
  expect([1n, 2n].map((id) => suspects.blameOf(id))).toEqual([Blame.UNSPECIFIED, Blame.LIKELY]);
  suspects.onHeartbeat(2_000);
  expect(suspects.blameOf(2n)).toBe(Blame.POSSIBLE);
});

test("a suspect that has failed a trial lets the others go first", () => {
  const assigned = [];
  const suspects = new SuspectTurnQueue(({ id }) => assigned.push(id), vi.fn());
  suspects.add({ id: 1n, failedTrial: true }, 0);
  suspects.onHeartbeat(1);
  suspects.add({ id: 2n }, 2);
  suspects.onHeartbeat(600);
  suspects.onFinished(2n);
  suspects.onHeartbeat(601);
  expect(assigned).toEqual([2n, 1n]);
});
