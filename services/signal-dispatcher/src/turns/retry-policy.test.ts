import { Blame, DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import { expect, test } from "vitest";
import { addLoss, decideAfterFailure, decideAfterLosses, isSuspect, NO_LOSSES } from "./retry-policy.ts";

const after = (count, blame) => Array(count).fill(blame).reduce(addLoss, NO_LOSSES);

test("lost gateways only ever slow a turn down", () => {
  const losses = after(2_000, Blame.UNSPECIFIED);
  expect(isSuspect(losses)).toBe(false);
  expect(decideAfterLosses(losses).retryInMs).toBeLessThanOrEqual(6_000);
});

test.each([
  [Blame.LIKELY, 5],
  [Blame.POSSIBLE, 20],
])("losses with blame %i end in a dead letter at %i", (blame, limit) => {
  expect(decideAfterLosses(after(limit - 1, blame))).toHaveProperty("retryInMs");
  expect(decideAfterLosses(after(limit, blame))).toEqual({ deadLetter: DeadLetterCause.WORKER_LOST });
});

test("a first delay above the default cap is not cut down to it", () => {
  expect(decideAfterFailure({}, 1, { initialDelayMs: 60_000 }).retryInMs).toBeGreaterThanOrEqual(48_000);
});
