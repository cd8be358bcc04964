import { setTimeout as sleep } from "node:timers/promises";
import { buckets, streamOfBucket } from "@weir/broker";
import { Notifier, TaskGroup } from "@weir/tasks";
import { Weir } from "weir";
import { connectBroker } from "../launcher/services.ts";
import { type Benchmark, type Figures, using } from "./benchmark.ts";
import { cpuSeconds, familyOf, residentBytes } from "./probes.ts";
import { startDev, type WeirServer } from "./weir-server.ts";

const IDLE_RUNS = 10_000;
const CONNECTED_STEPS = 5_000;
const AT_ONCE = 32;
/** A client has one connection, and a gateway limits the calls on it. */
const RUNS_PER_CLIENT = 500;
const SETTLE_MS = 10_000;
const MEASURE_MS = 20_000;

const STORY = {
  name: "pair.json",
  content: JSON.stringify({
    apiVersion: "bubustack.io/v1alpha1",
    kind: "Story",
    metadata: { name: "pair" },
    spec: {
      pattern: "realtime",
      transports: [
        { name: "main", transportRef: "main", streaming: { delivery: { replay: { mode: "durable" } } } },
      ],
      steps: ["a", "b"].map((name) => ({ name, ref: { name: "engram" } })),
    },
  }),
};

/** `weir dev` with runs that do nothing: most were never joined, a tenth were left, and a tenth hold a packet. */
export const idleStoryRuns: Benchmark = {
  name: "idle-story-runs",
  run: () =>
    using(startDev(), async (server) => {
      const { client } = server;
      await client.apply(STORY);
      await forEachRun(IDLE_RUNS, async (run, index) => {
        await client.runStory("pair", { name: run });
        if (index % 10 > 1) return;
        await client.engram({ run, step: "a" }, async (_, output) => {
          if (index % 10 === 1) await output.send({ payload: { index } });
        });
      });
      const idle = await costOf(server);
      await server.restart();
      const readyAt = performance.now();
      await client.storyRun(`run-${IDLE_RUNS - 1}`).state();
      const firstAnswerSeconds = (performance.now() - readyAt) / 1_000;
      while ((await metricOf(server, "weir_hub_runs")) < IDLE_RUNS) await sleep(1_000);
      const allLoadedSeconds = (performance.now() - readyAt) / 1_000;
      return { figures: { idle, afterRestart: { firstAnswerSeconds, allLoadedSeconds } } };
    }),
};

/** `weir dev` with steps that are connected and silent. Then each sender sends one packet, which must arrive. */
export const connectedSteps: Benchmark = {
  name: "connected-steps",
  run: () =>
    using(startDev(), async (server) => {
      await server.client.apply(STORY);
      const runs = CONNECTED_STEPS / 2;
      const clients = Array.from({ length: runs / RUNS_PER_CLIENT }, () => new Weir(server));
      const engrams = new TaskGroup();
      const changed = new Notifier();
      const senders: (() => Promise<void>)[] = [];
      let received = 0;
      const connect = (client: Weir, run: string, step: string): Promise<void> =>
        new Promise((connected, failed) =>
          engrams.spawn((signal) =>
            client
              .engram({ run, step, signal }, async (input, output) => {
                if (step === "a") senders.push(() => output.send({ payload: { run } }));
                connected();
                for await (const message of input) {
                  message.done();
                  received++;
                  changed.notify();
                }
              })
              .catch(failed),
          ),
        );
      try {
        const connectSeconds = await timed(() =>
          forEachRun(runs, async (run, index) => {
            const client = clients[index % clients.length] ?? server.client;
            await client.runStory("pair", { name: run });
            await Promise.all([connect(client, run, "a"), connect(client, run, "b")]);
          }),
        );
        const opened = await recordWrites(server);
        const silent = await costOf(server);
        const deliverSeconds = await timed(async () => {
          await Promise.all(senders.map((send) => send()));
          await changed.until(() => received >= runs, AbortSignal.timeout(120_000));
        });
        if (received !== runs) throw new Error(`${received} of ${runs} packets arrived`);
        const connected = await metricOf(server, "bobravoz_hub_active_streams");
        const reconnects = (await recordWrites(server)) - opened;
        return { figures: { connectSeconds, silent, deliverSeconds, connected, reconnects } };
      } finally {
        engrams.stop();
        await engrams.join();
        await Promise.all(clients.map((client) => client.close()));
      }
    }),
};

async function forEachRun(count: number, work: (run: string, index: number) => Promise<void>): Promise<void> {
  let next = 0;
  const worker = async (): Promise<void> => {
    for (let index = next++; index < count; index = next++) await work(`run-${index}`, index);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

/** The processor time and memory of `weir dev`, and of its broker, while nothing is asked of them. */
async function costOf({ processes }: WeirServer): Promise<Figures> {
  await sleep(SETTLE_MS);
  const family = familyOf(processes.get("dev")?.pid);
  const measure = async (pid: number | undefined): Promise<Figures> => {
    const before = cpuSeconds(pid);
    await sleep(MEASURE_MS);
    const percentOfACore = (100 * (cpuSeconds(pid) - before)) / (MEASURE_MS / 1_000);
    return { percentOfACore, residentMB: residentBytes(pid) / 1e6 };
  };
  const [ofWeir, ofBroker] = await Promise.all([measure(family[0]), measure(family.at(-1))]);
  return { weir: ofWeir, broker: ofBroker };
}

async function metricOf({ url, token }: WeirServer, name: string): Promise<number> {
  const response = await fetch(`${url}/metrics`, { headers: { authorization: `Bearer ${token}` } });
  return Number(new RegExp(`^${name} (\\d+)`, "m").exec(await response.text())?.[1] ?? 0);
}

/** How often runs' records have been written. A session that opens or lapses adds at least one. */
function recordWrites(server: WeirServer): Promise<number> {
  return using(connectBroker(server.broker), async ({ broker }) => {
    const { state } = await broker.jsm.streams.info(streamOfBucket(buckets.storyRuns));
    return state.last_seq;
  });
}

async function timed(work: () => Promise<void>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1_000;
}
