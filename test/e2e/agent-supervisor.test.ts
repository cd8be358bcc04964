import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { harness, isRunning, openAgentPlace, WAITING, webhook } from "./agent.fixture.ts";

const ALONE = ["--standalone"];
const script = (name, on, line, more = {}) => ({
  name,
  on: [on],
  action: { type: "script", command: ["sh", "-c", line] },
  ...more,
});
const STOP = webhook("stop", ["pre-stop", "session-end"], "/<EVENT>/<STOP_REASON>?<EXIT_CODE>");

test("directory scripts run before declared hooks, non-blocking hooks outlast the child, and its exit code is passed on", async () => {
  const place = await openAgentPlace();
  place.write("system-hooks/pre-start", "#!/bin/sh\necho 1 >> order; echo from-a-script");
  place.write(".scion/hooks/pre-start.d/a", "#!/bin/sh\necho no >> order", 0o644);
  place.write(".scion/hooks/pre-start.d/b", "#!/bin/sh\necho 2 >> order; exit 4");
  place.write(".scion/hooks/pre-start.d/c", "#!/bin/sh\necho no >> order");
  const hooks = [script("first", "pre-start", "echo 3 >> order; echo from-a-hook", { blocking: true }), STOP];
  const agent = place.run(
    { lifecycle_hooks: hooks },
    ALONE,
    'echo 4 >> order; echo "[$WEIR_TOKEN]"; exit 3',
    { WEIR_TOKEN: "secret" },
  );
  expect(await agent.ended).toMatchObject({
    code: 3,
    stdout: "[]\n",
    stderr: expect.stringContaining("not executable"),
  });
  expect(place.read("order")).toBe("1\n2\n3\n4\n");
  expect(place.paths()).toEqual(["/pre-stop/exit?3", "/session-end/exit?3"]);
  expect(place.read("agent.log")).toMatch(/from-a-script[\s\S]*\[first\] from-a-hook/);
  expect(JSON.parse(place.read("agent-info.json"))).toMatchObject({ phase: "stopped", exitCode: 3 });
});

test("a hanging pre-stop hook leaves the child its time to stop, and the next hook its turn", async () => {
  const place = await openAgentPlace();
  const hooks = [script("hang", "pre-stop", "sleep 100", { blocking: true }), STOP];
  const child = `trap 'sleep 0.2; echo tidy; exit 7' TERM; trap 'echo hup' HUP; echo up; while :; do sleep 0.05; done`;
  const agent = place.run({ lifecycle_hooks: hooks }, [...ALONE, "--grace-period", "1s"], child);
  await agent.printed(/up/);
  agent.signal("SIGHUP");
  await agent.printed(/hup/);
  expect(await agent.kill("SIGTERM")).toMatchObject({ code: 7, stdout: "up\nhup\ntidy\n" });
  expect(place.paths()).toEqual(["/pre-stop/signal", "/session-end/signal?7"]);
});

test("on a terminal the child reads the keyboard, and hears of a Ctrl-C only after the pre-stop hooks", async () => {
  const place = await openAgentPlace();
  place.write(
    "agent.yaml",
    JSON.stringify({
      lifecycle_hooks: [script("bye", "pre-stop", "echo hook >> order", { blocking: true })],
    }),
  );
  place.write(
    "child",
    `#!/bin/sh\ntrap 'echo child >> order; exit 5' INT TERM\ntest -t 0 && read line && echo $line > order\nwhile :; do sleep 0.05; done`,
  );
  const keys = `echo typed; until test -s order; do sleep 0.05; done; printf '\\003'; until grep -q child order; do sleep 0.05; done`;
  const line = `(${keys}) | script -qec 'exec weir agent run -f agent.yaml --standalone -- ./child' /dev/null`;
  expect((await place.start(["timeout", "30", "sh", "-c", line], place.env).ended).code).toBe(5);
  expect(place.read("order")).toBe("typed\nhook\nchild\n");
});

test.each([
  [{ max_turns: 2 }, `${harness("Stop")}; ${harness("Stop")}; sleep 100`, "/max_turns/2"],
  [{ max_duration: "200ms" }, "trap '' TERM; sleep 100", "/max_duration/0.2"],
])("%j stops the agent with exit code 10", async (limit, child, path) => {
  const place = await openAgentPlace();
  const hooks = [webhook("limit", "limits-exceeded", "/<LIMIT>/<LIMIT_COUNT>"), STOP];
  const agent = place.run({ ...limit, lifecycle_hooks: hooks }, [...ALONE, "--grace-period", "1s"], child);
  expect((await agent.ended).code).toBe(10);
  expect(place.paths()).toEqual([path, "/pre-stop/limit", "/session-end/limit?10"]);
});

test("a failed pre-start hook with on_error fail keeps the child from starting", async () => {
  const place = await openAgentPlace();
  const hooks = [
    script("check", "pre-start", "exit 1", { on_error: "fail" }),
    webhook("alarm", "error", "/<PREVIOUS_PHASE>"),
    STOP,
  ];
  expect(await place.run({ lifecycle_hooks: hooks }, ALONE, WAITING).ended).toMatchObject({
    code: 1,
    stdout: "",
  });
  expect(place.paths()).toEqual(["/starting", "/session-end/error?1"]);
  expect(JSON.parse(place.read("agent-info.json")).phase).toBe("error");
});

test("a retry carries the same hook id, and is not lost when the child has exited", async () => {
  let tries = 0;
  const place = await openAgentPlace(() => (++tries === 1 ? 503 : 200));
  const hooks = [webhook("done", "task-completed", "/<TASK_SUMMARY>", { on_error: "retry" })];
  expect(
    (await place.run({ lifecycle_hooks: hooks }, ALONE, "weir agent status task_completed all done").ended)
      .code,
  ).toBe(0);
  expect(place.paths()).toEqual(["/all%20done", "/all%20done"]);
  expect(new Set(place.calls().map(({ headers }) => headers["x-scion-hook-id"])).size).toBe(1);
});

test("reporting loads no package, and says what is wrong with its input", async () => {
  const place = await openAgentPlace();
  const resolver = `export const resolve = (name, context, next) => { if (!/^(node:|file:|\\.)/.test(name)) throw new Error(name); return next(name, context); };`;
  place.write("resolver.mjs", resolver);
  place.write(
    "no-packages.mjs",
    `import { register } from "node:module"; register("./resolver.mjs", import.meta.url);`,
  );
  const child = `export NODE_OPTIONS="--import ./no-packages.mjs"; ${harness("BeforeTool")} --dialect gemini && cat agent-info.json && weir agent status blocked && echo { | weir agent hook`;
  const { code, stdout, stderr } = await place.run({}, ALONE, child).ended;
  expect(JSON.parse(stdout).activity).toBe("executing");
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining("not a JSON object") });
});

test.each([
  ["exits", "exit 0"],
  ["loses its supervisor", "kill -9 $PPID; wait"],
])("when an agent %s, its background processes end, also in another session", async (_, ending) => {
  const place = await openAgentPlace();
  place.write("stay", `#!/bin/sh\ntrap "$2" TERM; echo $$ > $1; while :; do sleep 0.05; done`);
  const child = `exec >/dev/null 2>&1; ./stay a 'touch tidy; exit' & setsid ./stay b '' &
    until test -s a -a -s b; do sleep 0.05; done; ${ending}`;
  await place.run({}, [...ALONE, "--grace-period", "1s"], child).ended;
  await expect
    .poll(() => ["a", "b"].map((name) => isRunning(place.read(name).trim())))
    .toEqual([false, false]);
  expect(existsSync(join(place.directory, "tidy"))).toBe(true);
});

test("secrets reach the agent as variables and private files, which replace nothing and go with it", async () => {
  const place = await openAgentPlace();
  place.write("mine", "mine");
  const secrets = [
    { key: "ONE", target: "RENAMED" },
    { key: "ONE", type: "file", target: "~/keys/one" },
    { key: "ONE", type: "file", target: "mine" },
    { key: "ONE", type: "variable", target: "named" },
    { key: "TWO", type: "file" },
  ];
  const child = 'echo $RENAMED $(cat keys/one mine "$TWO" .scion/secrets.json) $(stat -c %a keys/one)';
  expect(await place.run({ secrets }, ALONE, child, { ONE: "1", TWO: "2" }).ended).toMatchObject({
    stdout: '1 1mine2{"named":"1"} 600\n',
    stderr: expect.stringContaining("mine exists with other content"),
  });
  const left = ["keys/one", "mine", ".scion/secrets.json"].filter((name) =>
    existsSync(join(place.directory, name)),
  );
  expect(left).toEqual(["mine"]);
});
