import { create } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { CommitRequestSchema, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { SignalSchema, StepStatus, StreamRunStatus } from "@weir/proto/weir/v1/stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { applyCommit, isSettled, joinSteps, planTurns, runStatus, scannedTo } from "./index.ts";

const NO_LIMIT = { turns: 1_000, bytes: 1_000_000 };
const json = (value) => Buffer.from(JSON.stringify(value));
const logOf = (types) =>
  types.map((type, index) => {
    const sequence = 10 * (index + 1);
    return { sequence, bytes: 100, signal: create(SignalSchema, { type, sequence: BigInt(sequence) }) };
  });
const commit = (record, init) =>
  applyCommit(
    record,
    create(CommitRequestSchema, { stream: "s", runId: "r", step: "a", steps: ["a"], ...init }),
    timestampNow(),
  );
const empty = () => create(StreamRunRecordSchema, { uid: "u" });

test("however turns are batched, a step gets the oldest signal that can wake it, each once", () => {
  const types = ["x", "y", "z"];
  const reaction = fc.option(fc.subarray(types), { nil: undefined, freq: 2 });
  const signals = fc.array(fc.record({ type: fc.constantFrom(...types, "other"), suspendOn: reaction }), {
    maxLength: 30,
    size: "max",
  });
  fc.assert(
    fc.property(
      signals,
      fc.integer({ min: 1, max: 6 }),
      fc.integer({ min: 1, max: 6 }),
      (sent, read, turns) => {
        const expected = [];
        for (let resumeOn; ; ) {
          const wakers = resumeOn?.length ? resumeOn : types;
          const next = sent.findIndex(({ type }, at) => wakers.includes(type) && !expected.includes(at + 1));
          if (next < 0) break;
          expected.push(next + 1);
          resumeOn = sent[next].suspendOn;
        }

        const log = logOf(sent.map(({ type }) => type));
        const got = [];
        let record = empty();
        let [subscription] = joinSteps([], ["a"]);
        while (scannedTo(subscription) < 10 * log.length) {
          const entries = log.filter(({ sequence }) => sequence > scannedTo(subscription)).slice(0, read);
          const plan = planTurns(subscription, types, entries, { ...NO_LIMIT, turns });
          let done = 0;
          let state;
          for (const signal of plan.turns) {
            done++;
            if (signal) got.push(Number(signal.runSequence));
            const resumeSignals = signal && sent[Number(signal.sequence) / 10 - 1].suspendOn;
            state = { status: resumeSignals ? StepStatus.SUSPENDED : StepStatus.WAITING, resumeSignals };
            if (resumeSignals) break;
          }
          const change = {
            revision: subscription.revision,
            progress: plan.progressAfter[done],
            effects: { state },
          };
          ({ record, subscription } = commit(record, change));
        }
        expect(got).toEqual(expected);
        expect(subscription.progress?.taken.length ?? 0).toBeLessThanOrEqual(types.length);
      },
    ),
    { numRuns: 500 },
  );
});

test("a plan begins with the first start, and stops at its limit of bytes", () => {
  const [subscription] = joinSteps([], ["a"]);
  const plan = planTurns(subscription, ["x"], logOf(["x", "x", "x"]), { ...NO_LIMIT, bytes: 250 });
  expect(plan.turns.map((signal) => signal?.sequence)).toEqual([undefined, 10n, 20n]);
  expect(plan.progressAfter.map(({ cursor }) => cursor?.sequence)).toEqual([undefined, undefined, 10n, 20n]);
});

test("a commit is refused from an old revision, and for a step that has ended", () => {
  const { record } = commit(empty(), {});
  expect(commit(record, { revision: 0n })).toBeUndefined();
  const ended = commit(record, { revision: 1n, effects: { state: { status: StepStatus.TERMINATED } } });
  expect(commit(ended.record, { revision: 2n })).toBeUndefined();
});

test("the commit that ends the last step raises stream.completed, after its emits, with every result", () => {
  const end = (step, emits) => ({
    step,
    steps: ["a", "b"],
    effects: {
      state: { status: StepStatus.TERMINATED },
      resultJson: json(step),
      actions: emits?.map((value) => ({ kind: { case: "emit", value } })),
    },
  });
  const first = commit(empty(), end("a")).record;
  expect([runStatus(first.subscriptions), first.outbox]).toEqual([StreamRunStatus.RUNNING, []]);
  const { outbox, subscriptions } = commit(first, end("b", [{ stream: "t", type: "x" }])).record;
  expect(outbox).toMatchObject([
    { number: 1n, kind: { case: "emit", value: { runId: "r" } } },
    {
      number: 2n,
      kind: { value: { type: "stream.completed", variables: { RESULTS: '{"a":"a","b":"b"}' } } },
    },
  ]);
  expect(joinSteps(subscriptions, ["c"])).toHaveLength(2);
});

test("a suspended run is settled only as far as it has looked for a resume signal", () => {
  const position = { sequence: 20n };
  const { record } = commit(empty(), {
    progress: { cursor: position, scanned: position },
    effects: { state: { status: StepStatus.SUSPENDED } },
  });
  expect([20, 21].map((sequence) => isSettled(record.subscriptions, sequence))).toEqual([true, false]);
});
