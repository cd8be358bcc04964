// Stalls a consumer for 30 s under at_least_once, and reports every process's memory. Linux only.
//   npm run build && npx tsx test/bench/stalled-consumer.ts
import { setTimeout } from "node:timers/promises";
import { Weir } from "weir";
import { Compose } from "../launcher/compose.ts";
import { ROOT, startProcess, type TestProcess } from "../launcher/process.ts";
import { HEAP_OPTIONS, liveHeap, residentBytes } from "./probes.ts";

const WARM_UP = 20_000;
const TOTAL = WARM_UP + 100_000;
const STALL_SECONDS = 30;
/** Only bounds a failure: a lost last frame would be waited for without end. */
const GIVE_UP_MS = 300_000;
const SERVERS = [
  "nats",
  "connector-gateway",
  "hub-router",
  "signal-dispatcher",
  "checkpoint-store",
  "hook-executor",
];

const STORY = {
  apiVersion: "bubustack.io/v1alpha1",
  kind: "Story",
  metadata: { name: "stall" },
  spec: {
    pattern: "realtime",
    transports: [
      { name: "main", transportRef: "main", streaming: { delivery: { semantics: "at_least_once" } } },
    ],
    steps: ["producer", "consumer"].map((name) => ({ name, ref: { name } })),
  },
};

type Figures = Map<string, number>;

const compose = await Compose.create();
const processes = new Map<string, TestProcess>();
const finished = new AbortController();
try {
  const overdue = setTimeout(GIVE_UP_MS, undefined, { signal: finished.signal }).then(() => {
    throw new Error(`Not all frames arrived.\n${compose.logs()}`);
  });
  await Promise.race([measure(), overdue]);
} finally {
  finished.abort();
  await Promise.all([...processes.values()].map((child) => child.kill()));
  await compose.down();
}

async function measure(): Promise<void> {
  process.env.NODE_OPTIONS = HEAP_OPTIONS;
  await compose.restart("init");
  for (const name of SERVERS) await startServer(name);
  const env = await startRun();
  const consumer = startEngram("consumer", env);
  const producer = startEngram("producer", env);
  await Promise.all([consumer.printed(/^warm$/m), producer.printed(/^warm$/m)]);
  const heapBefore = await liveHeaps();

  const before = residentSizes();
  const peak = new Map(before);
  producer.signal("SIGHUP");
  for (let second = 0; second < STALL_SECONDS; second++) {
    await setTimeout(1_000);
    for (const [name, size] of residentSizes()) peak.set(name, Math.max(size, peak.get(name) ?? 0));
  }
  producer.signal("SIGWINCH");
  const sent = Number((await producer.printed(/^sent (\d+)\n/m))[1]);
  if (sent === TOTAL) throw new Error("The producer was not slowed.");
  console.log(`In a stall of ${STALL_SECONDS} s the producer got ${sent - WARM_UP} frames ahead.`);
  report("RSS before the stall, and its peak during it", before, peak);

  consumer.signal("SIGHUP");
  await consumer.printed(/^complete$/m);
  console.log(`All ${TOTAL} frames arrived once and in order.`);
  report(
    `Live heap and buffers before and after the last ${TOTAL - WARM_UP} frames`,
    heapBefore,
    await liveHeaps(),
  );
}

/** `compose.up` waits for health through Vitest, which is not running here. */
async function startServer(name: string): Promise<void> {
  processes.set(name, await compose.start(name));
  const url = await compose.healthUrl(name);
  const healthy = (): Promise<boolean> =>
    fetch(url).then(
      (reply) => reply.ok,
      () => false,
    );
  while (!(await healthy())) await setTimeout(50, undefined, { signal: finished.signal });
}

/** Returns the variables by which an engram finds the server. */
async function startRun(): Promise<Record<string, string>> {
  const token = (await compose.exec("connector-gateway", "weir", "token", "create")).stdout.trim();
  const url = `http://${await compose.host.address("connector-gateway", 7400)}`;
  const weir = new Weir({ url, token });
  try {
    await weir.apply({ name: "stall.json", content: JSON.stringify(STORY) });
    await weir.runStory("stall", { name: "stall" });
  } finally {
    await weir.close();
  }
  return { WEIR_URL: url, WEIR_TOKEN: token };
}

function startEngram(step: string, env: Record<string, string>): TestProcess {
  const script = ["--import", "tsx", "test/bench/stalled-engram.ts", step, String(WARM_UP), String(TOTAL)];
  const child = startProcess([process.execPath, ...script], { cwd: ROOT, env });
  processes.set(step, child);
  return child;
}

function residentSizes(): Figures {
  return new Map([...processes].map(([name, { pid }]) => [name, residentBytes(pid)]));
}

async function liveHeaps(): Promise<Figures> {
  const heaps: Figures = new Map();
  for (const [name, child] of processes) if (name !== "nats") heaps.set(name, await liveHeap(child));
  return heaps;
}

function report(title: string, before: Figures, after: Figures): void {
  const mebibytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1).padStart(7);
  console.log(`\n${title} (MiB)`);
  for (const [name, first] of before) {
    const last = after.get(name) ?? Number.NaN;
    console.log(`${name.padEnd(18)}${mebibytes(first)}${mebibytes(last)}  x${(last / first).toFixed(2)}`);
  }
}
