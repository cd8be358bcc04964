import { Blame } from "@weir/proto/weir/v1/dispatch";
import { expect, test, vi } from "vitest";
import { Suspects } from "./worker-suspects.ts";

test("suspects go one at a time after a heartbeat, and only the one on trial is blamed", () => {
  const assigned = [];
  const suspects = new Suspects(({ id }) => assigned.push(id), vi.fn());
  suspects.add({ id: 1n });
  suspects.add({ id: 2n });
  expect(assigned).toEqual([]);
  suspects.onHeartbeat(0);
  suspects.onHeartbeat(500);
  expect(assigned).toEqual([1n]);
  suspects.onHeartbeat(1_000);
  expect([1n, 2n].map((id) => suspects.blameOf(id))).toEqual([Blame.UNSPECIFIED, Blame.LIKELY]);
  suspects.onHeartbeat(2_000);
  expect(suspects.blameOf(2n)).toBe(Blame.POSSIBLE);
});
