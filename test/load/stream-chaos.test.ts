import { fileURLToPath } from "node:url";
import {
  ANY,
  buckets,
  partsOfKey,
  publishSignal,
  Records,
  ReplayCursor,
  replay,
  streamOfBucket,
  streams,
  subjects,
} from "@weir/broker";
import { StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import {
  connectBroker,
  outlastDedupeWindow,
  ROOT,
  shrinkDedupeWindow,
  startBroker,
  startGateway,
  startProcess,
  startServiceProcess,
} from "#launcher";
import { NO_TIME_LIMIT, untilCount, whileProgressing } from "../launcher/progress.ts";

const SEED = Number(process.env.CHAOS_SEED ?? 1);
const RUN_IDS = Array.from({ length: 50 }, (_, index) => `r${index}`);
const NUMBERS = Array.from({ length: 40 }, (_, index) => index + 1);
const WINDOW_MS = 1_500;
const WORKER = fileURLToPath(new URL("stream-chaos-worker.fixture.ts", import.meta.url));
const OUTPUT = "weir.log.*.chaos-out.>";
const forever = new AbortController().signal;

function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

async function startSystem() {
  const server = await startBroker();
  onTestFinished(server.stop);
  const { broker, stop } = await connectBroker(server);
  onTestFinished(stop);
  await shrinkDedupeWindow(broker, WINDOW_MS);
  const gateway = await startGateway(server);
  onTestFinished(gateway.stop);
  const env = { WEIR_URL: gateway.url, WEIR_TOKEN: gateway.token };
  const worker = () => startProcess([process.execPath, "--import", "tsx", WORKER], { cwd: ROOT, env });
  const starters = {
    "worker 1": worker,
    "worker 2": worker,
    dispatcher: () => startServiceProcess(server, "signal-dispatcher"),
    store: () => startServiceProcess(server, "checkpoint-store"),
  };
  const processes = new Map();
  const start = (name) => processes.set(name, starters[name]());
  // No exit code: it was alive until the SIGKILL, and had not crashed.
  const kill = async (name) => expect(await processes.get(name).kill()).toMatchObject({ code: null });
  onTestFinished(() => Promise.all([...processes.values()].map((child) => child.kill())));
  Object.keys(starters).forEach(start);
  await Promise.all(["worker 1", "worker 2"].map((name) => processes.get(name).printed(/serving/)));
  const weir = new Weir(gateway);
  onTestFinished(() => weir.close());
  const restartBroker = async () => {
    await server.restart();
    await expect.poll(() => broker.jsm.streams.info(streams.signals)).toBeDefined();
  };
  return { broker, weir, start, kill, restartBroker };
}

async function countEmitted(broker) {
  const { state } = await broker.jsm.streams.info(streams.signals, { subjects_filter: OUTPUT });
  return Object.values(state.subjects ?? {}).reduce((sum, count) => sum + count, 0);
}

async function logged(broker, filter) {
  const found = [];
  for await (const { headers, data } of replay(broker, { stream: streams.signals, filter }, forever))
    found.push({ id: headers.get("Nats-Msg-Id"), payload: JSON.parse(Buffer.from(data)) });
  return found;
}

const outboxCursor = async (broker, shard) => (await ReplayCursor.load(broker, "outbox", shard)).sequence;

/** Emits that are in the log, but that the next store will find unpublished, because they lie above its replay cursor. */
async function dueForRepeat(broker) {
  const published = new Set((await logged(broker, OUTPUT)).map(({ id }) => id));
  const records = new Records(broker, buckets.streamRuns, StreamRunRecordSchema);
  const due = [];
  for await (const { key, value, revision } of records.list("*.chaos.>", forever)) {
    const shard = Number(partsOfKey(key)[0]);
    const repeats = value.outbox.some(({ number }) => published.has(`${value.uid}-${number}`));
    if (repeats && revision > (await outboxCursor(broker, shard))) due.push({ shard, revision });
  }
  return due;
}

async function sendThroughFaults({ broker, weir, start, kill, restartBroker }) {
  const random = seededRandom(SEED);
  const send = (runId, type, payload) =>
    publishSignal(broker, {
      id: `${runId}-${type}-${payload}`,
      stream: "chaos",
      runId,
      type,
      payload: Buffer.from(JSON.stringify(payload)),
    });

  const crash = (name) => () => kill(name).then(() => start(name));
  const lateRepeats = [];
  const longOutage = (meanwhile) => async () => {
    await kill("store");
    await meanwhile?.();
    lateRepeats.push(...(await dueForRepeat(broker)));
    await outlastDedupeWindow(broker);
    start("store");
  };
  const faults = [
    ...["worker 1", "worker 2", "dispatcher", "dispatcher", "store", "store"].map(crash),
    restartBroker,
    longOutage(),
    longOutage(restartBroker),
    () => Promise.all(["worker 1", "dispatcher", "store"].map((name) => crash(name)())),
  ]
    .map((fault) => ({ fault, place: random() }))
    .sort((one, other) => one.place - other.place);

  const perRound = NUMBERS.length / faults.length;
  for (const [round, { fault }] of faults.entries()) {
    const numbers = NUMBERS.slice(round * perRound, (round + 1) * perRound);
    // Acknowledged before the fault: a publisher's own late retry would be a new signal.
    await Promise.all(numbers.flatMap((n) => RUN_IDS.map((runId) => send(runId, "n", n))));
    const point = Math.ceil((round + random() / 2) * perRound * RUN_IDS.length);
    await untilCount(() => countEmitted(broker), point, { intervalMs: 5 });
    await fault();
  }
  await Promise.all(RUN_IDS.map((runId) => send(runId, "end", {})));

  const exact = { total: 820, numbers: NUMBERS };
  for (const runId of RUN_IDS) {
    expect((await weir.streamRun("chaos", runId).result()).stepResults).toEqual({ tally: exact });
    expect((await weir.streamRun("chaos-out", runId).result()).stepResults).toEqual({ audit: exact });
  }

  // A replay cursor rises only past records whose outbox was worked through, so each of these was tried again.
  expect(lateRepeats.length).toBeGreaterThan(0);
  for (const { shard, revision } of lateRepeats)
    await expect.poll(() => outboxCursor(broker, shard)).toBeGreaterThanOrEqual(revision);
  for (const runId of RUN_IDS) {
    const emitted = await logged(broker, subjects.signalLog("chaos-out", runId, ANY));
    expect(emitted.map(({ payload }) => payload)).toEqual([...NUMBERS, {}]);
  }
}

test(
  `2,000 signals over 50 runs commit and emit once each, in order, whatever is killed (seed ${SEED})`,
  NO_TIME_LIMIT,
  async () => {
    const system = await whileProgressing(() => "starting", startSystem, { stallMs: 300_000 });
    const written = async (stream) => (await system.broker.jsm.streams.info(stream)).state.last_seq;
    await whileProgressing(
      () => Promise.all([streams.signals, streamOfBucket(buckets.streamRuns)].map(written)),
      () => sendThroughFaults(system),
    );
  },
);
