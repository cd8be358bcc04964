import { create, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { CommitRequestSchema, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { SignalFate, SignalSchema, StepStatus } from "@weir/proto/weir/v1/stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { applyCommit, cancelRun, fatesIn, joinSteps, planTurns, scannedTo } from "./index.ts";

const TYPES = ["x", "y", "z"];
const logOf = (types) =>
  types.map((type, index) => ({
    sequence: index + 1,
    bytes: 1,
    signal: create(SignalSchema, { type, sequence: BigInt(index + 1) }),
  }));
const commit = (record, init) =>
  applyCommit(record, create(CommitRequestSchema, { step: "a", steps: ["a"], ...init }), timestampNow())
    ?.record;
const empty = () => create(StreamRunRecordSchema);
const fatesOf = (record, signalTypes, log) =>
  log.map(({ signal }) => SignalFate[fatesIn(record, [{ name: "a", signalTypes }])(signal).fate]);

/** Commits the step's next turn, if it has one, with the outcome that `react` gives for its signal. */
function advance(record, types, log, react = (_signal) => ({})) {
  const [subscription] = joinSteps(record.subscriptions, ["a"]);
  const entries = log.slice(scannedTo(subscription), scannedTo(subscription) + 4);
  const { turns, progressAfter } = planTurns(subscription, types, entries, { turns: 1, bytes: 100 });
  const outcome = turns[0] && react(turns[0]);
  return commit(record, { revision: subscription.revision, progress: progressAfter.at(-1), ...outcome });
}

function drain(start, types, log, react = (_signal) => ({})) {
  let record = advance(start, types, log, react);
  while (scannedTo(record.subscriptions[0]) < log.length) record = advance(record, types, log, react);
  return record;
}

test("however a step suspends, fails and changes its types, the signals called handled are those that it handled", () => {
  const turn = fc.record({
    types: fc.subarray(TYPES),
    fails: fc.boolean(),
    resumeSignals: fc.option(fc.subarray(TYPES), { nil: undefined, freq: 2 }),
  });
  const sent = fc.array(fc.constantFrom(...TYPES), { maxLength: 30, size: "max" });
  fc.assert(
    fc.property(
      sent,
      fc.array(turn, { maxLength: 40, size: "max" }),
      fc.subarray(TYPES),
      (signals, turns, now) => {
        const log = logOf(signals);
        const expected = log.map(() => "no turn");
        let record = empty();
        for (const { types, fails, resumeSignals } of turns) {
          record = advance(record, types, log, ({ sequence }) => {
            expected[Number(sequence) - 1] = fails ? "DEAD_LETTERED" : "HANDLED";
            const status = resumeSignals ? StepStatus.SUSPENDED : StepStatus.WAITING;
            return fails ? { deadLetter: { sequence } } : { effects: { state: { status, resumeSignals } } };
          });
        }
        const told = fatesOf(record, now, log).map((fate) =>
          fate.replace(/^(WAITING|HELD|UNWANTED)$/, "no turn"),
        );
        expect(told).toEqual(expected);
      },
    ),
    { numRuns: 500 },
  );
});

test("a signal that a cancelled step held was too late for it, and one that it never read, for the run", () => {
  const log = logOf(["x", "x", "z", "y"]);
  const state = { status: StepStatus.SUSPENDED, resumeSignals: ["y"] };
  const record = drain(empty(), ["x", "y"], log.slice(0, 3), () => ({ effects: { state } }));
  expect(fatesOf(record, ["x", "y"], log)).toEqual(["HANDLED", "HELD", "UNWANTED", "WAITING"]);
  const cancelled = cancelRun({ stream: "s", runId: "r" }, record, ["a"], "", timestampNow());
  expect(fatesOf(cancelled, ["x", "y"], log)).toEqual(["HANDLED", "STEP_ENDED", "UNWANTED", "RUN_CANCELLED"]);
});

test("what a step took before histories were kept is unknown", () => {
  const log = logOf(["x", "y", "x", "y"]);
  const position = { sequence: 2n };
  const old = commit(empty(), { progress: { started: true, cursor: position, scanned: position } });
  expect(fatesOf(old, ["x"], log)).toEqual(["UNSPECIFIED", "UNSPECIFIED", "WAITING", "UNWANTED"]);
  expect(fatesOf(drain(old, ["x"], log), ["x"], log)).toEqual([
    "UNSPECIFIED",
    "UNSPECIFIED",
    "HANDLED",
    "UNWANTED",
  ]);
});

test("ordinary turns do not grow the history, and one that outgrows its room forgets its oldest signals", () => {
  const bytesOf = (record) => toBinary(StreamRunRecordSchema, record).length;
  expect(bytesOf(drain(empty(), ["x"], logOf(Array(500).fill("x"))))).toBeLessThan(100);
  const types = Array.from({ length: 100 }, (_, index) => String(index).padEnd(200, "t"));
  const record = drain(empty(), types, logOf(types));
  expect(bytesOf(record)).toBeLessThan(8_400);
  expect(fatesOf(record, types, logOf(types)).join(" ")).toMatch(/^(UNSPECIFIED )+(HANDLED ?){30,}$/);
});

test("a run keeps its first namespace, and refuses turns that were planned for another", () => {
  const record = commit(commit(empty(), { namespace: "north" }), { revision: 1n });
  expect(record.namespace).toBe("north");
  expect(commit(record, { revision: 2n, namespace: "south" })).toBeUndefined();
});
