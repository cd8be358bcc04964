import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { connect } from "@nats-io/transport-node";
import { parseNatsUrl } from "@weir/broker";
import { readSecrets, signToken } from "@weir/secrets";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { streamStep, Weir } from "weir";
import { Compose, ROOT, startReceiver } from "#launcher";
import { approveOverNats } from "../../examples/support-line/approve.ts";
import { playCall } from "../../examples/support-line/call.ts";
import { STREAM } from "../../examples/support-line/call-summary.ts";
import { withLine } from "../../examples/support-line/line.ts";
import { readRecording } from "../../examples/support-line/recording.ts";
import { BUNDLED_SUMMARY } from "../e2e/call.fixture.ts";

const EXAMPLE = join(ROOT, "examples/support-line");

/**
 * In milliseconds of the recording, which is held at each of these points. A service is killed once the
 * utterances before have been counted, and stays down while more speech is streamed.
 */
const OUTAGES = [
  // This one stays down until the run has completed, so that its event has to wait.
  { service: "hook-executor", counted: 1, from: 1400 },
  { service: "hub-router", counted: 1, from: 1800, until: 2700 },
  { service: "signal-dispatcher", counted: 2, from: 3200, until: 4100 },
  { service: "checkpoint-store", counted: 3, from: 4600, until: 5600 },
  { service: "connector-gateway", counted: 4, from: 6000, until: 6200 },
];

async function createCompose(file = "compose.yaml") {
  const executors = ["hook-executor", "hook-executor-1", "hook-executor-2"];
  const extraArguments = Object.fromEntries(executors.map((name) => [name, ["--allow-loopback-hooks"]]));
  const compose = await Compose.create({ file, extraArguments });
  onTestFailed(() => console.error(compose.logs()));
  onTestFinished(() => compose.down());
  return compose;
}

/** Takes the bundled call, with the token and NATS URL that the documented commands print. */
async function callThrough(compose, { events = [], pace, onCompleted } = {}) {
  const inGateway = async (...args) =>
    (await compose.exec("connector-gateway", "weir", ...args)).stdout.trim();
  const [token, natsUrl] = await Promise.all([
    inGateway("token", "create"),
    inGateway("secrets", "publisher-url", "--address", "nats:4222"),
  ]);
  const weir = new Weir({ url: `http://${await compose.host.address("connector-gateway", 7400)}`, token });
  const ended = new AbortController();
  onTestFinished(() => ended.abort());
  const recording = await readRecording(join(EXAMPLE, "call.wav"));
  const options = {
    directory: EXAMPLE,
    report: (event) => events.push(event),
    async approve(run) {
      await approveOverNats(natsUrl, run, "test");
      await expect.poll(() => weir.streamRun(STREAM, run).state()).toMatchObject({ status: "completed" });
      await onCompleted?.();
    },
    signal: ended.signal,
  };
  const call = withLine(weir, options, (line) => playCall(line, recording, pace));
  return (await call.finally(() => weir.close())).results;
}

/** Uses what a call leaves out: timers, large values, dead letters, recordings, agents and every listing. */
async function useTheRest(compose, gateway) {
  const url = `http://${await compose.host.address(gateway, 7400)}`;
  const secrets = await readSecrets(compose.host.volume("secrets"));
  const open = async (grant) => new Weir({ url, token: await signToken(secrets, grant) });
  const admin = await open({ scope: "admin" });
  const worker = await open({ scope: "worker", stream: "rest" });
  const agentClient = await open({ scope: "agent", agent: "ada", emitTo: ["rest"] });
  const receiver = await startReceiver(() => 200);
  const large = "x".repeat(200_000);
  const step = streamStep({
    name: "keep",
    stream: "rest",
    signals: ["tick", "stopped", "bad"],
    retry: { attempts: 1 },
    async run(ctx) {
      if (!ctx.signal) return ctx.emit("rest", "tick", {}, { runId: "r", delay: 50 });
      if (ctx.signal.type === "bad") throw new Error("a dead letter");
      const seen = [...((await ctx.getCheckpoint())?.seen ?? []), ctx.signal.type];
      await ctx.saveCheckpoint({ seen, large });
      await ctx.setResult({ seen: seen.toSorted(), large });
      if (seen.length === 3) await ctx.terminate();
    },
  });
  try {
    const serving = await worker.serve([step]);
    const run = await worker.startStream("rest", { runId: "r" });
    await worker.emit("rest", "bad", {}, { runId: "r" });
    await expect.poll(async () => (await worker.deadLetters()).items).toHaveLength(1);
    await admin.redriveDeadLetter((await admin.deadLetters()).items[0].id);
    await worker.emit("rest", "tick", {}, { runId: "r", delay: 50 });
    await worker.emit("rest", "tick", {}, { runId: "r", delay: 3_600_000, id: "never" });
    await worker.cancelSignal("rest", "never", { runId: "r" });

    const lifecycle_hooks = [
      { name: "up", on: ["post-start"], action: { type: "webhook", url: receiver.url } },
      {
        name: "down",
        on: ["pre-stop"],
        action: { type: "signal", stream: "rest", signal: "stopped", run: "r" },
      },
    ];
    const files = { name: "agent.json", content: JSON.stringify({ lifecycle_hooks }) };
    const agent = await agentClient.agent({ files, name: "ada" });
    await agent.stop();
    expect((await run.result()).stepResults.keep).toEqual({ seen: ["stopped", "tick", "tick"], large });
    expect(receiver.calls).toHaveLength(1);
    await expect
      .poll(async () => (await agentClient.hookExecutions({ agentId: agent.id })).items)
      .toHaveLength(2);

    const spec = {
      pattern: "realtime",
      transports: [{ name: "t", transportRef: "t", streaming: { recording: { mode: "payload" } } }],
      steps: [
        { name: "a", ref: { name: "a" }, transport: "t" },
        { name: "b", ref: { name: "b" }, transport: "t", needs: ["a"] },
      ],
    };
    const story = { apiVersion: "bubustack.io/v1alpha1", kind: "Story", metadata: { name: "rest" }, spec };
    await admin.apply({ name: "rest.json", content: JSON.stringify(story) });
    const storyRun = await admin.runStory("rest", { name: "rest" });
    await admin.engram({ run: "rest", step: "a" }, (_, output) => output.send({ payload: { n: 1 } }));
    await admin.engram({ run: "rest", step: "b" }, async (input) => {
      for await (const message of input) return message.done();
    });
    await expect.poll(async () => (await storyRun.recording().next()).done).toBe(false);
    await storyRun.cancel();
    await Promise.all([admin.storyRuns(), admin.streams(), admin.streamRuns(), admin.agents()]);
    await serving.close();
    await admin.removeStep("rest", "keep");
  } finally {
    await Promise.all([admin.close(), worker.close(), agentClient.close(), receiver.stop()]);
  }
}

function violations(compose) {
  return compose
    .logs()
    .split("\n")
    .filter((line) => /violation/i.test(line));
}

test("killing each of the five services in mid-call leaves the summary as it is in an undisturbed call", async () => {
  const compose = await createCompose();
  await compose.up();
  const undisturbed = await callThrough(compose);
  expect(undisturbed).toEqual({ summary: { ...BUNDLED_SUMMARY, approvedBy: "test" } });

  const events = [];
  const killed = [];
  const pace = async (atMs) => {
    for (const { service, counted, from, until } of OUTAGES) {
      if (atMs === from) {
        await expect.poll(() => events.findLast(({ type }) => type === "counted")?.utterances).toBe(counted);
        expect((await compose.kill(service, "SIGKILL")).code).toBeNull();
        killed.push(service);
      }
      if (atMs === until) await compose.restart(service);
    }
  };
  const onCompleted = () => compose.restart("hook-executor");
  const disturbed = await callThrough(compose, { events, pace, onCompleted });

  const services = Object.keys(compose.services).filter(
    (name) => compose.services[name].command[0] === "service",
  );
  expect(killed.toSorted()).toEqual(services.toSorted());
  expect(disturbed).toEqual(undisturbed);
  expect(events.filter(({ type }) => type === "greeted")).toHaveLength(1);

  await useTheRest(compose, "connector-gateway");

  for (const ended of await Promise.all(services.map((name) => compose.kill(name, "SIGTERM")))) {
    expect(ended.code, ended.stderr).toBe(0);
  }
  expect(violations(compose)).toEqual([]);
});

test("the cluster file runs three nodes that keep three copies, and two of each service", async () => {
  const compose = await createCompose("deploy/compose.cluster.yaml");
  await compose.up();
  await useTheRest(compose, "connector-gateway-2");
  expect(violations(compose)).toEqual([]);

  const { natsPasswords } = await readSecrets(compose.host.volume("secrets"));
  const address = await compose.host.address("nats-3", 4222);
  const nats = await connect(parseNatsUrl(`nats://weir:${natsPasswords.weir}@${address}`));
  const info = await nats.request("$JS.API.STREAM.INFO.WEIR_SIGNALS").finally(() => nats.close());
  expect(info.json().cluster.replicas).toHaveLength(2);
  expect(await readFile(join(compose.host.volume("nats-auth"), "routes.conf"), "utf8")).toMatch(
    /^authorization/,
  );
});

test("services that start before NATS are alive but not ready, and pass their health check once it is up", async () => {
  const compose = await createCompose();
  const status = async (name, path) =>
    fetch(new URL(path, await compose.healthUrl(name))).then(
      (reply) => reply.status,
      () => "no answer",
    );
  const healthCheck = async (name) =>
    (await compose.exec(name, ...compose.services[name].healthcheck.test.slice(1))).code;

  await compose.restart("init");
  const names = ["connector-gateway", "hub-router", "hook-executor"];
  for (const name of names) await compose.start(name);
  for (const name of names) {
    await expect.poll(() => status(name, "/healthz")).toBe(200);
    expect(await status(name, "/readyz")).toBe(503);
  }
  expect(await healthCheck("hub-router")).toBe(1);
  expect((await compose.kill("hook-executor", "SIGTERM")).code).toBe(0);

  await compose.restart("nats");
  for (const name of ["connector-gateway", "hub-router"]) {
    await expect.poll(() => status(name, "/readyz")).toBe(200);
    expect(await healthCheck(name)).toBe(0);
  }
  expect(await readdir(compose.host.volume("nats-auth"))).toEqual(["authorization.conf"]);
  expect(await readdir(compose.host.volume("nats-data"))).toEqual(["jetstream"]);

  const holdings = {};
  for (const [name, { command, volumes }] of Object.entries(compose.services)) {
    if (command[0] !== "service") continue;
    expect(volumes).toEqual([`${name}-secrets:/run/weir/secrets:ro`]);
    const directory = compose.host.volume(`${name}-secrets`);
    expect((await stat(join(directory, "secrets.json"))).mode & 0o777).toBe(0o600);
    const { signingKeys, sealingKey, natsPasswords } = await readSecrets(directory);
    holdings[name] = [
      signingKeys[0] && "signing",
      sealingKey && "sealing",
      ...Object.keys(natsPasswords),
    ].filter(Boolean);
  }
  expect(holdings).toEqual({
    "connector-gateway": ["signing", "publisher", "connector-gateway"],
    "hub-router": ["sealing", "hub-router"],
    "signal-dispatcher": ["signal-dispatcher"],
    "checkpoint-store": ["checkpoint-store"],
    "hook-executor": ["sealing", "hook-executor"],
  });

  const { natsPasswords } = await readSecrets(compose.host.volume("connector-gateway-secrets"));
  const servers = await compose.host.address("nats", 4222);
  const gateway = await connect({
    servers,
    user: "connector-gateway",
    pass: natsPasswords["connector-gateway"],
    inboxPrefix: "_WEIR",
  });
  onTestFinished(() => gateway.close());
  for (const subject of ["$KV.weir_stream_runs.a", "$JS.API.STREAM.DELETE.WEIR_SIGNALS"])
    await expect(gateway.request(subject, "", { timeout: 30_000 })).rejects.toThrow(/permissions violation/i);
});

test.each(["compose.yaml", "deploy/compose.cluster.yaml"])(
  "%s publishes ports on loopback only, and restarts every service that lasts",
  async (file) => {
    const { services } = await createCompose(file);
    for (const { ports, restart, healthcheck } of Object.values(services)) {
      for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:/);
      expect(restart).toBe(healthcheck ? "unless-stopped" : "no");
    }
  },
);
