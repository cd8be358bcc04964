import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { ROOT, reservePort, startProcess, WEIR } from "#launcher";
import { harness, isRunning, openAgentPlace, WAITING, webhook } from "./agent.fixture.ts";

const REGISTRY_FILE = readFileSync(new URL("agent-registry.fixture.yaml", import.meta.url), "utf8");
const home = mkdtempSync(join(tmpdir(), "weir-test-"));
let dev;
let server;

beforeAll(async () => {
  dev = startProcess([...WEIR, "dev", "--json", "--port", "0", "--nats-port", "0"], {
    cwd: home,
  });
  const { url, token } = JSON.parse((await dev.printed(/^.*\n/))[0]);
  server = { WEIR_URL: url, WEIR_TOKEN: token };
});

afterAll(async () => {
  await dev.kill("SIGTERM");
  rmSync(home, { recursive: true, force: true });
});

test.each([
  ["with a server", []],
  ["standalone", ["--standalone"]],
])("%s, an agent registers, sends its last activity once, and deregisters", async (_, flags) => {
  const place = await openAgentPlace();
  const child = `${harness("UserPromptSubmit")}; ${harness("PreToolUse")}; weir agent status completed; ${WAITING}`;
  const agent = place.run(REGISTRY_FILE, [...flags, "--name", 'Ada "1"'], child, {
    ...server,
    CHAT_URL: `${place.env.RECEIVER}/chat`,
  });
  await agent.printed(/up/);
  expect((await agent.kill("SIGTERM")).code).toBe(7);
  const entries = "/teams/blue/regions/north/entries";
  await expect
    .poll(() => place.calls().map(({ method, path }) => `${method} ${path}`))
    .toEqual([`POST ${entries}`, `PATCH ${entries}/ada-1`, `DELETE ${entries}/ada-1`, "POST /chat"]);
  const [enrol, refresh, , announce] = place.calls();
  expect(enrol.headers.authorization).toBe("Bearer mock-token");
  expect(JSON.parse(enrol.body).entry).toMatchObject({ title: 'Ada "1"', harness: "claude" });
  expect(JSON.parse(refresh.body)).toMatchObject({ activity: "completed", phase: "running" });
  expect(JSON.parse(announce.body).text).toBe('Ada "1" left with 7');
  expect(agent.output().includes("does not fire if the agent is killed")).toBe(flags.length === 0);
  expect(place.read("agent.log")).toContain("[revoke] revoked");
  expect(place.read("agent.log")).not.toContain("mock-token");
});

test("the example's agent is deregistered once when it is killed", async () => {
  const place = await openAgentPlace();
  const example = join(ROOT, "examples/agent-registry");
  const tsx = [process.execPath, "--import", join(ROOT, "node_modules/tsx/dist/loader.mjs")];
  const registry = place.start([...tsx, join(example, "registry.ts"), "0"]);
  const [REGISTRY_URL] = await registry.printed(/http\S+/);
  place.write(
    "end.yaml",
    JSON.stringify({ lifecycle_hooks: [webhook("end", "session-end", "/<STOP_REASON>")] }),
  );
  const files = ["-f", join(example, "scion-agent.yaml"), "-f", "end.yaml"];
  const command = ["sh", "-c", 'echo pid $$; exec "$@"', "sh", ...tsx, join(example, "agent.ts")];
  const agent = place.start([...WEIR, "agent", "run", ...files, "--lease", "2s", "--", ...command], {
    ...place.env,
    ...server,
    REGISTRY_URL,
  });
  const [, child] = await agent.printed(/pid (\d+)/);
  await registry.printed(/PATCH \/agents\/a1 .*completed/);
  await agent.kill("SIGKILL");
  await expect.poll(place.paths).toEqual(["/lost"]);
  expect(registry.output().match(/(POST|DELETE) \S+/g)).toEqual([
    "POST /agents",
    "DELETE /agents/a1?reason=lost",
  ]);
  expect(isRunning(child)).toBe(false);
});

test("hooks keep their order across both hosts, pass responses on, and fail the agent from the executor", async () => {
  const place = await openAgentPlace(({ path }) =>
    path.startsWith("/c") ? 400 : { status: 200, body: `${path}!`.slice(1, 2) },
  );
  const hooks = [
    webhook("a", "pre-start", "/a", { run_in: "agent" }),
    webhook("b", "pre-start", "/b/<HOOK_a_RESPONSE>"),
    webhook("x", "pre-start", "/x/<HOOK_b_RESPONSE>", { run_in: "agent", blocking: true }),
    webhook("c", "post-start", "/c", { on_error: "fail" }),
    webhook("d", "pre-stop", "/d/<STOP_REASON>", { blocking: true }),
  ];
  const { code, stderr } = await place.run({ lifecycle_hooks: hooks }, ["--lease", "2s"], WAITING, server)
    .ended;
  expect({ code, stderr }).toEqual({
    code: 1,
    stderr: expect.stringContaining("Hook c failed on post-start"),
  });
  expect(place.paths()).toEqual(["/a", "/b/a", "/x/b", "/c", "/d/error"]);
});

test("an agent starts while the server is away, and its events follow in order or are named at exit", async () => {
  const place = await openAgentPlace();
  const reserved = await reservePort();
  onTestFinished(() => reserved.release());
  const away = { ...server, WEIR_URL: `http://127.0.0.1:${reserved.port}` };
  const file = {
    lifecycle_hooks: [
      webhook("all", ["post-start", "activity-change", "pre-stop"], "/<EVENT>/<ACTIVITY>", {
        blocking: true,
      }),
    ],
  };
  const brief = await place.run(file, ["--grace-period", "200ms"], "exit 0", away).ended;
  expect(brief).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/never reached the executor.*post-start.*pre-stop/),
  });

  const agent = place.run(
    file,
    [],
    `weir agent status thinking; weir agent status blocked; ${WAITING}`,
    away,
  );
  await agent.printed(/up/);
  const relay = `const net = require("net"); net.createServer((a) => { const b = net.connect(${new URL(server.WEIR_URL).port}, "127.0.0.1");
    require("stream").pipeline(a, b, a, () => {}); }).listen(${reserved.port}, "127.0.0.1")`;
  place.start([process.execPath, "-e", relay]);
  await expect
    .poll(place.paths)
    .toEqual(["/post-start/idle", "/activity-change/thinking", "/activity-change/blocked"]);
  expect((await agent.kill("SIGINT")).code).toBe(7);
  expect(place.paths().slice(3)).toEqual(["/pre-stop/blocked"]);
});

test("a program is an agent of its own through the SDK", async () => {
  const place = await openAgentPlace();
  const weir = new Weir({ url: server.WEIR_URL, token: server.WEIR_TOKEN });
  onTestFinished(() => weir.close());
  const on = ["post-start", "task-completed", "limits-exceeded", "pre-stop"];
  const file = {
    max_turns: 1,
    env: { RECEIVER: place.env.RECEIVER, GIVEN: "secret" },
    secrets: [{ key: "GIVEN", target: "OWN_AGENT_SECRET" }],
    lifecycle_hooks: [webhook("all", on, "/<EVENT>", { blocking: true })],
  };
  const agent = await weir.agent({
    name: "own",
    files: { name: "agent.json", content: JSON.stringify(file) },
  });
  expect(place.paths()).toEqual(["/post-start"]);
  expect((await weir.agentSummary("own")).phase).toBe("running");
  expect(process.env.OWN_AGENT_SECRET).toBe("secret");
  await agent.status("completed", "done");
  await agent.report("agent-end");
  expect(agent.signal.aborted).toBe(true);
  await Promise.all([agent.stop(), agent.stop()]);
  expect(process.env.OWN_AGENT_SECRET).toBeUndefined();
  expect(place.paths()).toEqual(on.map((name) => `/${name}`));
});

test("a stop hook in the agent does not overtake the executor's pending update", async () => {
  const place = await openAgentPlace();
  const hooks = [
    webhook("update", "activity-change", "/update", { debounce: "60s" }),
    webhook("leave", "pre-stop", "/leave", { run_in: "agent", blocking: true }),
    webhook("after", "pre-stop", "/after", { blocking: true }),
  ];
  expect(
    (await place.run({ lifecycle_hooks: hooks }, [], "weir agent status blocked", server).ended).code,
  ).toBe(0);
  expect(place.paths()).toEqual(["/update", "/leave", "/after"]);
});

test("a hook in the agent holds back the executor's later ones, and its failure skips them", async () => {
  const place = await openAgentPlace(({ path }) => (path === "/d" ? 400 : 200));
  const hooks = [
    webhook("a", "pre-start", "/a"),
    webhook("b", "pre-start", "/b", { run_in: "agent", blocking: true }),
    webhook("c", "pre-start", "/c"),
    webhook("d", "pre-start", "/d", { run_in: "agent", on_error: "fail" }),
    webhook("e", "pre-start", "/e", { blocking: true }),
    webhook("end", "session-end", "/end", { blocking: true }),
  ];
  expect((await place.run({ lifecycle_hooks: hooks }, [], WAITING, server).ended).code).toBe(1);
  expect(place.paths()).toEqual(["/a", "/b", "/c", "/d", "/end"]);
});

test("an agent that is killed among its stop hooks has the rest run once, and can be tested, listed and redriven", async () => {
  let refusing = true;
  const place = await openAgentPlace(({ path }) => {
    if (path === "/hang") return new Promise(() => undefined);
    return path === "/last/lost" && refusing ? 400 : 200;
  });
  const hooks = [
    webhook("first", "pre-stop", "/first/<STOP_REASON>"),
    webhook("hang", "pre-stop", "/hang", { run_in: "agent" }),
    webhook("last", "pre-stop", "/last/<STOP_REASON>"),
  ];
  const command = async (...words: string[]): Promise<string> =>
    (await place.start([...WEIR, "hooks", ...words], server).ended).stdout;
  const agent = place.run({ lifecycle_hooks: hooks }, ["--name", "cut", "--lease", "1s"], "exit 0", server);
  await expect.poll(place.paths).toContain("/hang");
  expect(await command("test", "cut", "pre-stop", "--var", "STOP_REASON=why")).toContain("/last/why");
  await agent.kill("SIGKILL");
  await expect.poll(place.paths).toEqual(["/first/exit", "/hang", "/last/lost"]);
  await expect.poll(() => command("list", "cut", "--failed")).toMatch(/last +failed/);
  const [, ref = ""] = /last +failed +1 +\S+ +(\S+)/.exec(await command("list", "cut", "--failed")) ?? [];
  refusing = false;
  await command("redrive", ref);
  await expect.poll(() => place.paths().slice(2)).toEqual(["/last/lost", "/last/lost"]);
  expect(
    new Set(
      place
        .calls()
        .slice(2)
        .map(({ headers }) => headers["x-scion-hook-id"]),
    ).size,
  ).toBe(1);
});

test.each([
  ["the executor", "executor", "executor"],
  ["the agent", "agent", "agent"],
  ["both", "agent", "executor"],
])(
  "in %s, a blocking pre-stop hook overtakes hung ones, but not the one whose response it reads",
  async (_, first, rest) => {
    const { promise: mended, mend } = outage();
    const place = await openAgentPlace(({ path }) =>
      path.startsWith("/hung") ? mended : { status: 200, body: "7" },
    );
    const hung = { run_in: rest, timeout: "100s" };
    const hooks = [
      webhook("status", "activity-change", "/hung/<ACTIVITY>", hung),
      webhook("task", "task-completed", "/task", { run_in: first }),
      webhook("note", "pre-stop", "/hung/note", hung),
      webhook("leave", "pre-stop", "/leave/<HOOK_task_RESPONSE>", { run_in: rest, blocking: true }),
    ];
    const child = `weir agent status thinking; weir agent status completed; ${WAITING}`;
    const agent = place.run({ lifecycle_hooks: hooks }, ["--grace-period", "4s"], child, server);
    await agent.printed(/up/);
    agent.signal("SIGTERM");
    await agent.printed(/term/);
    expect(place.paths()).toContain("/leave/7");
    mend();
    await agent.ended;
    await expect
      .poll(() => place.paths().toSorted())
      .toEqual(["/hung/note", "/hung/thinking", "/leave/7", "/task"]);
  },
);

test.each(["executor", "agent"])(
  "an agent is listed as starting until its blocking post-start hook in the %s ends",
  async (run_in) => {
    const { promise: mended, mend } = outage();
    const place = await openAgentPlace(() => mended);
    const weir = new Weir({ url: server.WEIR_URL, token: server.WEIR_TOKEN });
    onTestFinished(() => weir.close());
    const name = `slow-${run_in}`;
    const hooks = [webhook("up", "post-start", "/up", { run_in, blocking: true, timeout: "100s" })];
    const agent = place.run(
      { lifecycle_hooks: hooks },
      ["--name", name],
      `weir agent status thinking; ${WAITING}`,
      server,
    );
    await agent.printed(/up/);
    await expect.poll(place.paths).toEqual(["/up"]);
    expect((await weir.agentSummary(name)).phase).toBe("starting");
    mend();
    await expect
      .poll(() => weir.agentSummary(name))
      .toMatchObject({ phase: "running", activity: "thinking" });
    await agent.kill("SIGTERM");
  },
);

test("a pre-start hook with on_error fail keeps an agent from starting, also while the server is away", async () => {
  const place = await openAgentPlace(() => 400);
  const weir = new Weir({ url: server.WEIR_URL, token: server.WEIR_TOKEN });
  onTestFinished(() => weir.close());
  const file = {
    env: { RECEIVER: place.env.RECEIVER },
    lifecycle_hooks: [webhook("gate", "pre-start", "/gate", { on_error: "fail", timeout: "300ms" })],
  };
  await expect(weir.agent({ files: { name: "a.json", content: JSON.stringify(file) } })).rejects.toThrow(
    "Hook gate failed on pre-start",
  );
  const reserved = await reservePort();
  onTestFinished(() => reserved.release());
  const away = { ...server, WEIR_URL: `http://127.0.0.1:${reserved.port}` };
  expect(await place.run(file, ["--grace-period", "200ms"], "echo started", away).ended).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("Hook gate failed on pre-start: the executor is out of reach"),
  });
});

/** An answer that a receiver withholds until `mend`. */
function outage() {
  let mend = () => undefined;
  const promise = new Promise((resolve) => {
    mend = () => resolve(200);
  });
  return { promise, mend };
}
