import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { Compose, ROOT } from "#launcher";
import { approveOverNats } from "../../examples/support-line/approve.ts";
import { takeCall } from "../../examples/support-line/call.ts";
import { STREAM } from "../../examples/support-line/call-summary.ts";
import { readRecording } from "../../examples/support-line/recording.ts";
import { BUNDLED_SUMMARY } from "./call.fixture.ts";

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

async function createCompose() {
  const compose = await Compose.create({ extraArguments: { "hook-executor": ["--allow-loopback-hooks"] } });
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
  const call = takeCall(weir, {
    directory: EXAMPLE,
    recording: await readRecording(join(EXAMPLE, "call.wav")),
    pace,
    report: (event) => events.push(event),
    async approve(run) {
      await approveOverNats(natsUrl, run, "test");
      await expect.poll(() => weir.streamRun(STREAM, run).state()).toMatchObject({ status: "completed" });
      await onCompleted?.();
    },
    signal: ended.signal,
  });
  return (await call.finally(() => weir.close())).results;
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

  for (const ended of await Promise.all(services.map((name) => compose.kill(name, "SIGTERM")))) {
    expect(ended.code, ended.stderr).toBe(0);
  }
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
});

test("compose.yaml publishes ports on loopback only, and restarts every service that lasts", async () => {
  const { services } = await createCompose();
  for (const { ports, restart, healthcheck } of Object.values(services)) {
    for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:/);
    expect(restart).toBe(healthcheck ? "unless-stopped" : "no");
  }
});
