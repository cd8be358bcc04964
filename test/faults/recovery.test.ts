import { expect, test } from "vitest";
import type { Delivery } from "./checker.ts";
import { LANES, longestWait, stalledLanes } from "./lanes.ts";
import { FLOWS } from "./ledger.ts";
import { recoveryPossibleAt, type Span } from "./recovery.ts";

const span = (began: number, repaired: number, ...disables: string[]): Span => ({
  fault: { disables },
  began,
  repaired,
});

test("recovery is possible from the fault where a replica or a quorum is left, and else from the repair", () => {
  expect(recoveryPossibleAt([span(1, 9, "hub-router-1")])).toBe(1);
  expect(recoveryPossibleAt([span(1, 9, "nats-1~nats-2", "nats-1~nats-3")])).toBe(1);
  expect(recoveryPossibleAt([span(1, 9, "producer")])).toBe(9);
  expect(recoveryPossibleAt([span(1, 9, "receiver")])).toBe(9);
  expect(recoveryPossibleAt([span(1, 9, "nats-1", "nats-2")])).toBe(9);
  expect(recoveryPossibleAt([{ fault: { disables: [], blocks: true }, began: 1, repaired: 9 }])).toBe(9);
});

test("of two faults, the first repair counts only if together they leave no replica or quorum", () => {
  expect(recoveryPossibleAt([span(1, 5, "worker-1"), span(2, 9, "hub-router-2")])).toBe(2);
  expect(recoveryPossibleAt([span(1, 5, "worker-1"), span(2, 9, "worker-2")])).toBe(5);
  expect(recoveryPossibleAt([span(1, 5, "nats-1~nats-2"), span(2, 9, "nats-1")])).toBe(2);
  expect(recoveryPossibleAt([span(1, 5, "nats-1~nats-2"), span(2, 9, "nats-3")])).toBe(5);
});

test("a wait counts from that moment, or from the offer if that is later", () => {
  const hook = (offered: number, arrived: number): Delivery => ({
    flow: "hooks",
    lane: "0-1",
    offered,
    arrived,
  });
  expect(longestWait([hook(0, 13), hook(20, 22)], "hooks", 10)).toBe(3);
  expect(longestWait([hook(0, 13), hook(20, 25)], "hooks", 10)).toBe(5);
  expect(longestWait([hook(0, 13)], "signals", 10)).toBe(0);
});

test("a lane is stalled until an item that was offered after the moment has arrived", () => {
  const deliveries = FLOWS.flatMap((flow) =>
    LANES.map((lane) => ({
      flow,
      lane: `${lane}-77`,
      offered: flow === "timers" && lane === 2 ? 9 : 11,
      arrived: 12,
    })),
  );
  expect(stalledLanes(deliveries, 10)).toEqual(["timers 2"]);
});
