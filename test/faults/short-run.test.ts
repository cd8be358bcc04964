import { expect, test } from "vitest";
import { planNamed } from "./plan.ts";
import { describeFailures } from "./report.ts";
import { runFaults } from "./run.ts";

/** Those that need no election in the broker and no timeout, and so are over in moments. */
const FAULTS = ["kill:hub-router", "kill:consumer", "cut:broker"];
/** The run gives up by itself when nothing moves. */
const NO_TIMEOUT = 0;

test(
  "a cluster loses, doubles and reorders nothing when processes are killed and connections cut",
  async ({ signal, onTestFinished }) => {
    const running = runFaults({ episodes: planNamed(FAULTS, 1), patienceMs: 90_000, maxFailures: 1 }, signal);
    // If the test is cancelled, the processes are still to be removed.
    onTestFinished(() => running);
    const outcome = await running;
    expect([outcome, ...outcome.results].flatMap(describeFailures)).toEqual([]);
    expect(outcome.results).toHaveLength(FAULTS.length);
  },
  NO_TIMEOUT,
);
