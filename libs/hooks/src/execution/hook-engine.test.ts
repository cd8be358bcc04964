import { execFileSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { trace } from "@opentelemetry/api";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { Webhook } from "standardwebhooks";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { startReceiver } from "#launcher";
import { HookEngine } from "../engine.ts";
import { HostRateLimiter } from "../http/host-rate-limiter.ts";
import { hooksFromJson } from "../index.ts";

const spans = new InMemorySpanExporter();
trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }));

beforeEach(() => {
  spans.reset();
  vi.stubEnv("METADATA_SERVER_DETECTION", "none");
  vi.stubEnv("GCE_METADATA_HOST", "127.0.0.1:0");
  return () => {
    vi.unstubAllEnvs();
    vi.useRealTimers();
  };
});

const HOSTILE = "a \"b\" \\ 'c'\n$(echo d) ${HOME} é";
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const keyFor = (token_uri) =>
  JSON.stringify({
    type: "service_account",
    client_email: "a@b.test",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
    token_uri,
  });

function engineOf(host = {}) {
  const engine = new HookEngine({ guard: { allowLoopback: true }, ...host });
  onTestFinished(() => engine.close());
  return (
    action,
    { event = {}, env = {}, attempt, signal = new AbortController().signal, ...fields } = {},
  ) => {
    const [hook] = hooksFromJson(JSON.stringify([{ name: "h", on: ["error"], action, ...fields }]));
    const variables = {
      event: new Map(Object.entries({ EVENT: "error", ...event })),
      env: new Map(Object.entries(env)),
    };
    return engine.try(hook, { id: "a.b:h", variables }, signal, attempt);
  };
}

async function receiver(answer) {
  const started = await startReceiver(answer);
  onTestFinished(started.stop);
  return started;
}

const tokenAnswer = (expires_in) => ({
  status: 200,
  headers: { "content-type": "application/json", "metadata-flavor": "Google" },
  body: JSON.stringify({ access_token: "granted", expires_in }),
});

test("an http action uses its method, sends no body of its own, and keeps 64 KiB of the response", async () => {
  const { url, calls } = await receiver(() => ({ status: 200, body: "x".repeat(100_000) }));
  const { response } = await engineOf()({ type: "http", method: "delete", url });
  expect(calls).toMatchObject([{ method: "DELETE", body: "" }]);
  expect(response).toHaveLength(65_536);
});

test.each([
  [{ auth: "bearer-token", auth_env: "T" }, { authorization: "Bearer t" }],
  [{ auth: "bearer-token", headers: { Authorization: "Bearer ${T}" } }, { authorization: "Bearer t" }],
  [{ auth: "api-key-header", auth_env: "T", auth_header: "X-Key" }, { "x-key": "t" }],
])("%j sends its credential, and nothing without one", async (fields, headers) => {
  const { url, calls } = await receiver();
  const action = { type: "http", url, ...fields };
  expect((await engineOf()(action)).outcome.cause).toContain("T is not set");
  await engineOf({ environment: { T: "t" } })(action);
  expect(calls).toMatchObject([{ headers }]);
});

test("a retry keeps its id, has a fresh timestamp, and verifies on the raw bytes", async () => {
  const { url, calls } = await receiver(() => 503);
  const env = { S: `whsec_${Buffer.alloc(32, 7).toString("base64")}` };
  const action = { type: "webhook", url, body: '{ "a":  "${X}" }', signing_secret_env: "S" };
  vi.useFakeTimers({ toFake: ["Date"] });
  for (const _ of [1, 2]) {
    await engineOf()(action, { env, event: { X: HOSTILE } });
    vi.setSystemTime(Date.now() + 2000);
  }
  for (const { body, headers } of calls)
    expect(new Webhook(env.S).verify(body, headers)).toEqual({ a: HOSTILE });
  const [first, second] = calls.map(({ headers }) => headers);
  expect(first["webhook-id"]).toMatch(/^\w+$/);
  expect(second["webhook-id"]).toBe(first["webhook-id"]);
  expect(second["webhook-timestamp"] - first["webhook-timestamp"]).toBe(2);
});

test("four tries make one span, and no canary reaches it or an outcome", async () => {
  const { url } = await receiver(() => ({ status: 500, body: "canary" }));
  const action = { type: "webhook", url: `${url}/canary`, headers: { X: "canary" }, body: "canary" };
  const firstStartedAt = Date.now() - 7000;
  const results = [];
  for (const number of [1, 2, 3, 4])
    results.push(await engineOf()(action, { on_error: "retry", attempt: { number, firstStartedAt } }));
  const finished = spans.getFinishedSpans().map(({ name, attributes, status, events, duration }) => ({
    name,
    attributes,
    status,
    events,
    duration,
  }));
  expect(finished).toMatchObject([
    {
      name: "agent.lifecycle_hook",
      attributes: { "hook.name": "h", "hook.event": "error", "hook.status": "failure", "hook.tries": 4 },
    },
  ]);
  expect(finished[0].duration[0]).toBeGreaterThanOrEqual(7);
  expect(JSON.stringify([results, finished])).not.toContain("canary");
});

test("a service account's token is cached until five minutes before it expires", async () => {
  const [google, api] = [await receiver(() => tokenAnswer(3600)), await receiver()];
  const run = engineOf();
  vi.useFakeTimers({ toFake: ["Date"] });
  const fetched = [];
  for (const minutes of [0, 54, 2]) {
    vi.setSystemTime(Date.now() + minutes * 60_000);
    await run(
      { type: "http", url: api.url, auth: "gcp-service-account", auth_env: "K" },
      { env: { K: keyFor(google.url) } },
    );
    fetched.push(google.calls.length);
  }
  expect(fetched).toEqual([1, 1, 2]);
  expect(google.calls[0].body).toMatch(/grant_type=.*assertion=ey/);
  expect(api.calls[2].headers.authorization).toBe("Bearer granted");
});

test("a key handed to the executor can name no file and no refused token URL", async () => {
  const dial = vi.fn(() => Promise.reject(new Error("dialled")));
  const run = engineOf({
    guard: { allowLoopback: false },
    network: { resolve: async () => ["169.254.1.1"], dial },
  });
  const causeWith = async (K) =>
    (
      await run(
        { type: "http", url: "https://api.test/", auth: "gcp-service-account", auth_env: "K" },
        { env: { K } },
      )
    ).outcome.cause;
  expect(await causeWith("key.json")).toContain("reads no key file");
  expect(await causeWith('{"type": "external_account", "credential_source": {"file": "x"}}')).toContain(
    "not a service account",
  );
  expect(await causeWith(keyFor("http://token.test/"))).toContain("link-local");
  expect(dial).not.toHaveBeenCalled();
});

test("gcp-default asks the metadata server only for a host that is allowed its identity", async () => {
  const [metadata, api] = [await receiver(() => tokenAnswer(3600)), await receiver()];
  vi.stubEnv("GCE_METADATA_HOST", new URL(metadata.url).host);
  vi.stubEnv("METADATA_SERVER_DETECTION", "assume-present");
  const action = { type: "http", url: api.url, auth: "gcp-default" };
  expect((await engineOf()(action)).outcome.kind).toBe("permanent");
  expect(metadata.calls).toEqual([]);
  const run = engineOf({ lendsIdentityTo: (host) => host === "127.0.0.1" });
  await run(action);
  await run(action);
  expect(api.calls.map(({ headers }) => headers.authorization)).toEqual(["Bearer granted", "Bearer granted"]);
  expect(metadata.calls.filter(({ path }) => path.includes("/token"))).toHaveLength(1);
});

async function script(command, options) {
  let output = "";
  const scriptOutput = ({ text }) => {
    output += text;
  };
  const result = await engineOf({ environment: { PATH: process.env.PATH }, scriptOutput })(
    { type: "script", command },
    options,
  );
  return { ...result, output };
}

test.each([
  [["printf", "%s", "${X}"]],
  [["sh", "-c", "printf %s ${X}"]],
  [["sh", "-ec", 'printf "%s" "${X}"']],
  [["sh", "-c", "printf %s '${X}'"]],
])("event text reaches %j as text", async (command) => {
  expect((await script(command, { event: { X: HOSTILE } })).output).toBe(HOSTILE);
});

test("a script's output is masked and capped, and its exit code decides the outcome", async () => {
  const { outcome, output } = await script(["sh", "-c", "echo $MY_TOKEN; yes | head -c 200000; exit 3"], {
    env: { MY_TOKEN: "canary" },
  });
  expect(outcome.cause).toBe("the script exited with code 3");
  expect(output).toMatch(/^\*\*\*\ny\n/);
  expect(output.length).toBeLessThan(66_000);
  expect((await script(["./no-such-program"])).outcome.cause).toContain("ENOENT");
});

test("a timeout kills a script's children too", async () => {
  const { outcome, output } = await script(["sh", "-c", "sleep 60 & echo $!; wait"], { timeout: "700ms" });
  expect(outcome.cause).toBe("no answer within 700 ms");
  const stateOf = () =>
    execFileSync("sh", ["-c", `ps -o stat= -p ${Number(output)} || true`], { encoding: "utf8" }).trim();
  await expect.poll(stateOf).toMatch(/^(Z.*)?$/);
});

test("a host that allows neither runs no script and sends no signal", async () => {
  for (const action of [
    { type: "script", command: ["true"] },
    { type: "signal", stream: "s", signal: "t" },
  ])
    expect((await engineOf()(action)).outcome.kind).toBe("permanent");
});

test("a signal has the hook's id, the event's run and a payload in which text stays text", async () => {
  const publishSignal = vi.fn(async () => undefined);
  await engineOf({ publishSignal })(
    { type: "signal", stream: "s", signal: "t", payload: { a: "${X}" } },
    { event: { RUN_ID: "r.*", X: HOSTILE } },
  );
  expect(publishSignal.mock.calls[0][0]).toEqual({
    id: "a.b:h",
    stream: "s",
    run: "r.*",
    type: "t",
    traceparent: expect.stringMatching(/^00-/),
    payload: JSON.stringify({ a: HOSTILE }),
  });
});

test("a try that is cut off has no result and no span", async () => {
  const stop = new AbortController();
  const { url } = await receiver(() => new Promise(() => stop.abort()));
  expect(await engineOf()({ type: "webhook", url }, { signal: stop.signal })).toBeUndefined();
  expect(spans.getFinishedSpans()).toEqual([]);
});

test("the rate limit spaces one host's requests after a burst, and leaves other hosts alone", () => {
  const limit = new HostRateLimiter(2);
  expect(["a", "a", "a", "a", "b"].map((host) => limit.reserve(host, 0))).toEqual([0, 0, 500, 1000, 0]);
  expect(limit.reserve("a", 5000)).toBe(0);
});
