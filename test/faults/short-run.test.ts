import { expect, test } from "vitest";
import { findViolations } from "./checker.ts";
import { runFaults } from "./run.ts";

/** Those that need no election in the broker and no timeout, and so are over in moments. */
const FAULTS = ["kill:hub-router", "kill:checkpoint-store", "kill:consumer", "cut:broker"];

test("a cluster loses, doubles and reorders nothing when processes are killed and connections cut", async ({
  signal,
  onTestFinished,
}) => {
  const running = runFaults({ seed: 1, faults: FAULTS }, signal);
  // After a timeout, the processes are still to be removed.
  onTestFinished(() => running);
  const { episodes, ledger, problems } = await running;
  expect(problems).toEqual([]);
  expect(episodes).toHaveLength(FAULTS.length);
  expect(findViolations(ledger)).toEqual([]);
}, 300_000);
