import { StepStatus } from "@weir/proto/weir/v1/stream";
import { WorkerService } from "@weir/proto/weir/v1/worker";
import { Connection } from "@weir/sdk/connection";
import { signToken } from "@weir/secrets";
import { Channel } from "@weir/tasks";
import fc from "fast-check";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { streamStep } from "weir";
import { range } from "#launcher";
import { untilCount } from "../launcher/progress.ts";
import { startStreamSystem } from "./stream-system.fixture.ts";

const SEED = Number(process.env.CHAOS_SEED ?? 1);
const REPORTS = Number(process.env.CHAOS_REPORTS ?? 60);
const TERMINATED = { state: { status: StepStatus.TERMINATED } };

let system;
beforeAll(async () => {
  system = await startStreamSystem();
});
afterAll(() => system?.stop());

/** A worker on the bare protocol, which answers each assignment with the reports that `answer` gives. */
function rawWorker(steps, answer, token = system.gateway.token) {
  const connection = new Connection({ url: system.gateway.url, token });
  const ending = new AbortController();
  const { signal } = ending;
  const requests = new Channel();
  const say = (kind, value) => requests.push({ kind: { case: kind, value } });
  const beating = setInterval(say, 500, "heartbeat", {});
  onTestFinished(() => {
    clearInterval(beating);
    ending.abort();
    return connection.close();
  });
  say("hello", { steps });
  return new Promise((welcomed, refused) => {
    const read = async () => {
      for await (const { kind } of connection.client(WorkerService).work(requests.read(signal), { signal })) {
        if (kind.case === "welcome") welcomed();
        if (kind.case !== "assignment") continue;
        for (const report of answer(kind.value)) say("report", { assignmentId: kind.value.id, ...report });
      }
    };
    read().catch(refused);
  });
}

const oneTry = (stream) => [{ stream, name: "a", signalTypes: ["n"], retry: { maxAttempts: 1 } }];

async function deadLetterOf(stream) {
  await system.weir.startStream(stream, { runId: "r" });
  const letters = async () => (await system.weir.deadLetters({ stream })).items;
  await expect.poll(letters).not.toHaveLength(0);
  return JSON.stringify(await letters());
}

test("a refusal that would quote more than a broker message holds fails only its turn", async () => {
  const token = await signToken(system.server.secrets, { scope: "worker", stream: "quoted" });
  const actions = [{ kind: { case: "emit", value: { stream: "x".repeat(1_100_000), type: "n" } } }];
  await rawWorker(oneTry("quoted"), () => [{ turns: 1, effects: { actions } }], token);
  expect(await deadLetterOf("quoted")).toContain("does not cover signals to stream");
});

test("a worker cannot report a turn that was offered but kept from it", async () => {
  for (const type of ["n", "m"]) await system.weir.emit("count", type, {}, { runId: "r" });
  // The first worker does nothing, but because of it both signals are offered. The second is sent only one.
  await rawWorker([{ ...oneTry("count")[0], signalTypes: ["n", "m"] }], () => [{ turns: 0 }]);
  await rawWorker(oneTry("count"), () => [{ turns: 3, effects: TERMINATED }]);
  expect(await deadLetterOf("count")).toContain("more turns than it was assigned");
});

test.each([
  [
    "too many steps",
    () => range(0, 10_000).flatMap((n) => oneTry(`s${n}`)),
    "10001 steps, and the limit is 10000",
  ],
  [
    "steps that no broker message holds",
    () =>
      range(1, 3).map((n) => ({
        stream: "s",
        name: `a${n}`,
        signalTypes: Array(2_000).fill("t".repeat(200)),
      })),
    'the steps of stream "s" come to more than',
  ],
])("a hello with %s is refused", async (_, steps, message) => {
  await expect(rawWorker(steps(), () => [])).rejects.toThrow(message);
});

test("a step that throws what cannot be made a string fails its turn", async () => {
  const run = () => Promise.reject(Object.assign(Object.create(null), { why: "odd" }));
  await system.weir.serve([
    streamStep({ name: "a", stream: "thrown", signals: ["n"], retry: { attempts: 1 }, run }),
  ]);
  expect(await deadLetterOf("thrown")).toContain("why: 'odd'");
});

const odd = fc.oneof(
  fc.constantFrom(
    "",
    " ",
    "a b",
    "a\r\nPUB x 1\r\n",
    "\n",
    "\0",
    "\ud800",
    "\ufeff",
    "*",
    ">",
    "a..b",
    "%",
    "__proto__",
  ),
  fc.constantFrom("é".repeat(128), "%".repeat(256), "x".repeat(5_000), "x".repeat(70_000)),
  fc.constant(`00-${"a".repeat(32)}-${"b".repeat(16)}-01\n`),
  fc.string({ unit: "binary" }),
);
/** Mostly valid, so that a report gets past the first check with one odd field. */
const mostly = (valid, other = odd) => fc.oneof({ arbitrary: fc.constant(valid), weight: 4 }, other);
const json = mostly(
  Buffer.from("{}"),
  fc.oneof(
    fc.uint8Array(),
    odd.map((text) => Buffer.from(JSON.stringify(text))),
  ),
);
const target = { stream: mostly("elsewhere"), runId: mostly(""), id: mostly("id") };
const kindOf = (name, fields) => fc.record(fields).map((value) => ({ kind: { case: name, value } }));
const action = fc.oneof(
  kindOf("emit", {
    ...target,
    type: mostly("n"),
    payloadJson: json,
    traceparent: odd,
    delayMs: mostly(0n, fc.constantFrom(1n, 10n ** 11n, 2n ** 64n - 1n)),
    metadata: mostly({}, fc.dictionary(odd, odd, { maxKeys: 2 })),
  }),
  kindOf("cancel", target),
  fc.constant({}),
);
const report = fc.record({
  turns: mostly(1, fc.constantFrom(0, 2, 2 ** 32 - 1)),
  more: mostly(false, fc.constant(true)),
  failure: mostly(undefined, fc.record({ message: odd, invalidPayload: fc.boolean() })),
  effects: fc.record({
    state: fc.record({
      status: fc.integer({ min: 1, max: 4 }).chain((status) => mostly(status, fc.constantFrom(-1, 0, 5, 99))),
      reason: odd,
      resumeSignals: fc.array(odd, { maxLength: 2 }),
    }),
    checkpointJson: json,
    resultJson: json,
    traceparent: odd,
    actions: fc.array(action, { maxLength: 1 }),
  }),
});

test(`odd reports stop no service, no outbox and no other run (seed ${SEED})`, async () => {
  const { weir, dispatcher, store } = system;
  const reports = fc.sample(report, { seed: SEED, numRuns: REPORTS });
  const answered = new Set();
  await rawWorker(oneTry("odd"), ({ runId }) => {
    if (answered.has(runId)) return [{ turns: 1, effects: TERMINATED }];
    answered.add(runId);
    return [reports[runId], { turns: 0 }, { assignmentId: 2n ** 64n - 1n, turns: 1 }];
  });
  const runs = await Promise.all(reports.map((_, n) => weir.startStream("odd", { runId: String(n) })));
  await untilCount(() => answered.size, REPORTS);
  // Each run's outbox must be published, and its record readable, before it can be seen to end.
  await Promise.all(
    runs.map(async (run) => {
      await run.cancel("done");
      expect((await run.result()).status).toBe("completed");
      await run.describe();
    }),
  );
  await weir.serve([
    streamStep({ name: "a", stream: "good", signals: ["n"], run: (ctx) => ctx.terminate() }),
  ]);
  await (await weir.startStream("good")).result();
  const warnings = [...dispatcher.logged, ...store.logged].filter(({ level }) => level >= 40);
  // A cancel may overtake the commit of the run's turn.
  const isExpected = ({ msg, cause }) => msg === "dead-lettered a turn" || /has moved on/.test(cause);
  expect(warnings.filter((warning) => !isExpected(warning))).toEqual([]);
});
