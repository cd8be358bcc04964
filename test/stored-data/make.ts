// Makes the archive that stored-data.test.ts opens, with the real `weir dev`. Its secrets guard nothing else.
import { execFileSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import type { JetStreamManager } from "@nats-io/jetstream";
import { streams } from "@weir/broker";
import { Weir } from "weir";
import { startProcess, type TestProcess, WEIR } from "../launcher/process.ts";
import { DEV, manageStreams, ready } from "./dev.ts";
import { AGENT_FILE, ARCHIVE, branch, collector, DEFINITIONS, LARGE } from "./scenario.ts";

/** The timer comes due after the server has stopped, so it is overdue whenever the archive is opened. */
const TIMER_MS = 8_000;
const PATIENCE_MS = 30_000;

async function until(what: string, holds: () => Promise<boolean>): Promise<void> {
  const deadline = Date.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
    await setTimeout(25);
  }
}

async function makeStoryRuns(weir: Weir): Promise<void> {
  await (await weir.runStory("call", { name: "ended" })).cancel();
  await weir.runStory("call", { name: "live" });
  await weir.engram({ run: "live", step: "left" }, async (_, output) => {
    for (const n of [1, 2, 3]) await output.send(branch(`k${n}`, n));
  });
  await weir.engram({ run: "live", step: "right" }, async (_, output) => {
    for (const n of [1, 2]) await output.send(branch(`k${n}`, 10 * n));
  });
}

async function makeStreamRuns(weir: Weir): Promise<void> {
  const worker = await weir.serve([collector({ mended: false })]);
  const signals: [runId: string, type: string, payload?: string][] = [
    ["done", "add", "a"],
    ["done", "finish"],
    ["held", "add", LARGE],
    ["held", "hold"],
    ["held", "add", "b"],
    ["held", "add", "c"],
    ["timed", "add", "early"],
    ["broken", "break", "again"],
  ];
  for (const [runId, type, payload] of signals) await weir.emit("orders", type, payload, { runId });
  await until(
    "the hold",
    async () => (await weir.streamRun("orders", "held").state()).status === "suspended",
  );
  await until(
    "the checkpoint",
    async () => "collect" in (await weir.streamRun("orders", "timed").describe()).stepCheckpoints,
  );
  await until("the dead letter", async () => (await weir.deadLetters()).items.length === 1);
  await until("the hook", async () => (await weir.hookExecutions()).items[0]?.status === "succeeded");
  await worker.close();
}

/** The broker deletes by its own clock as it starts, so an archive with these ages would empty itself. */
async function liftAges(manager: JetStreamManager): Promise<void> {
  for await (const { config } of manager.streams.list()) {
    if (config.max_age > 0) await manager.streams.update(config.name, { max_age: 0 });
  }
  await until(
    "the joined packets",
    async () => (await manager.streams.info(streams.inbox.disk)).state.messages >= 2,
  );
}

const cwd = await mkdtemp(join(tmpdir(), "weir-"));
const data = join(cwd, ".weir");
const dev = startProcess([...DEV, DEFINITIONS], { cwd });
let agent: TestProcess | undefined;
try {
  const server = await ready(dev);
  const weir = new Weir(server);
  let dueAt = 0;
  try {
    await makeStoryRuns(weir);
    await makeStreamRuns(weir);
    const command = ["sh", "-c", "echo up; exec sleep 60"];
    agent = startProcess(
      [...WEIR, "agent", "run", "-f", AGENT_FILE, "--name", "ada", "--lease", "2s", "--", ...command],
      { cwd },
    );
    await agent.printed(/up/);
    await until("the agent", async () => (await weir.agentSummary("ada")).phase === "running");
    await manageStreams(server, data, liftAges);
    dueAt = Date.now() + TIMER_MS;
    await weir.emit("orders", "add", "late", { runId: "timed", delay: TIMER_MS });
  } finally {
    await weir.close();
  }
  // The server stops first, so the agent's lease is still held in the archive.
  const { code } = await dev.kill("SIGTERM");
  if (code !== 0) throw new Error(`weir dev did not stop in good order:\n${dev.output()}`);
  if (Date.now() >= dueAt) throw new Error("The timer came due before the server stopped. Try again.");
  // The broker's configuration names this directory, and is rewritten at every start.
  execFileSync("tar", [
    "-czf",
    ARCHIVE,
    "--owner=0",
    "--group=0",
    "--numeric-owner",
    "-C",
    data,
    "secrets.json",
    "jetstream",
  ]);
  console.log(`Wrote ${ARCHIVE}`);
} finally {
  await agent?.kill();
  await dev.kill("SIGTERM");
  await rm(cwd, { recursive: true, force: true, maxRetries: 5 });
}
