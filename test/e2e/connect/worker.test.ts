import { rm } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { signToken } from "@weir/secrets";
import { afterAll, beforeAll, describe, test } from "vitest";
import { numbersOf, ROOT, StoryRig, startProcess, WEIR } from "#launcher";

const ENGRAM = [process.execPath, fileURLToPath(new URL("worker.fixture.mjs", import.meta.url))];
/** Beside the engram runs a process that only SIGKILL ends. It shares the worker's output, so `ended` waits for it. */
const STUBBORN = [
  "sh",
  "-c",
  `trap '' TERM; sleep 600 & echo "$BUBU_TRANSPORT_BINDING"; "$@"`,
  "sh",
  ...ENGRAM,
];

let rig;
let token;
beforeAll(async () => {
  rig = await StoryRig.start({ leftMs: 3_600_000 });
  const engrams = [
    "echo",
    "quiet",
    "crash",
    "shot",
    "drain",
    "moved",
    "taken",
    "deaf",
    "wrapped",
    "killed",
    "twice",
    "video",
  ];
  token = await signToken(rig.server.secrets, { scope: "engram", namespace: "default", engrams });
});
afterAll(() => rig.stop());

function connect({ onTestFinished }, ...args) {
  const env = { WEIR_URL: rig.gateway.url, WEIR_TOKEN: token };
  const worker = startProcess([...WEIR, "connect", ...args], { cwd: ROOT, env });
  // Not SIGKILL, which would leave its sockets behind.
  onTestFinished(() => worker.kill("SIGQUIT"));
  return worker;
}

const start = (name) =>
  rig.run({
    steps: [
      { name: "caller", repliesFrom: ["served"] },
      { name: "served", ref: { name } },
    ],
    streaming: { delivery: { semantics: "at_least_once" } },
  });
const stateOf = (run) => rig.weir.storyRun(run).state();
const phaseOf = async (run) => (await stateOf(run)).phase;

/** A run whose first packet has been answered. */
async function call({ expect }, name) {
  const run = await start(name);
  const caller = await rig.listen(run, "caller");
  await caller.send({ payload: { n: 1 } });
  await expect.poll(() => numbersOf(caller)).toEqual([1]);
  return { run, caller };
}

describe.concurrent("weir connect --engram", () => {
  test("leaves packets as they were sent for a process that is not on the Go SDK", async (t) => {
    const worker = connect(t, "--engram", "video", "--", ...ENGRAM);
    const { caller } = await call(t, "video");
    const mimeType = "video/webm;codecs=vp8,opus";
    await caller.send({ binary: { payload: new Uint8Array(1), mimeType } });
    t.expect((await worker.printed(/^video (.*)\n/m))[1]).toBe(mimeType);
  });

  test("gives each step a process, which hears its input end, and whose exit ends the step", async (t) => {
    const worker = connect(t, "--engram", "echo", "--", ...ENGRAM);
    for (const { run, caller } of await Promise.all([call(t, "echo"), call(t, "echo")])) {
      await rig.weir.storyRun(run).finish();
      await caller.ended;
      t.expect(numbersOf(caller)).toEqual([1, 99]);
      await t.expect.poll(() => phaseOf(run)).toBe("succeeded");
    }
    t.expect((await worker.kill("SIGTERM")).code).toBe(0);
  });

  test("ends the step of a process that exits with 0 and never dialled", async (t) => {
    const run = await rig.run({ steps: [{ name: "served", ref: { name: "quiet" } }] });
    connect(t, "--engram", "quiet", "--", "true");
    await t.expect.poll(() => phaseOf(run)).toBe("succeeded");
  });

  test.for([
    ["crash", ["sh", "-c", "exit 9"], "sh exited with code 9"],
    ["shot", ["sh", "-c", "kill -s KILL $$"], "sh was killed by SIGKILL"],
  ])("starts a process again three times, and then fails the run: %s", async ([name, command, cause], t) => {
    const run = await start(name);
    const worker = connect(t, "--engram", name, "--", ...command);
    await t.expect.poll(() => phaseOf(run)).toBe("failed");
    t.expect(JSON.stringify(await stateOf(run))).toContain(cause);
    t.expect((await worker.kill("SIGTERM")).stderr.match(/starts again/g)).toHaveLength(3);
  });

  test("lets a call go on while it drains, and stops the process when the run ends", async (t) => {
    const worker = connect(t, "--engram", "drain", "--", ...ENGRAM);
    const { run, caller } = await call(t, "drain");
    worker.signal("SIGINT");
    await t.expect.poll(worker.output).toContain("no new steps");
    await caller.send({ payload: { n: 2 } });
    await t.expect.poll(() => numbersOf(caller)).toEqual([1, 2]);
    await rig.weir.storyRun(run).cancel();
    t.expect(await worker.ended).toMatchObject({ code: 0, stdout: "stopping\n" });
  });

  test("stops a process at the drain timeout, and another worker goes on with its step", async (t) => {
    const first = connect(t, "--engram", "moved", "--drain-timeout", "10ms", "--", ...ENGRAM);
    const { caller } = await call(t, "moved");
    t.expect(await first.kill("SIGTERM")).toMatchObject({ code: 0, stdout: "stopping\n" });
    const second = connect(t, "--engram", "moved", "--", ...ENGRAM);
    await caller.send({ payload: { n: 2 } });
    await t.expect.poll(() => numbersOf(caller)).toContain(2);
    t.expect((await second.kill("SIGQUIT")).code).toBe(131);
  });

  test("stops a process whose step is taken away", async (t) => {
    const worker = connect(t, "--engram", "taken", "--", ...ENGRAM);
    const { run } = await call(t, "taken");
    await rig.listen(run, "served");
    await worker.printed(/stopping/);
    await t.expect.poll(worker.output).toContain("is let go");
  });

  test.for([
    ["./missing", "There is no such program"],
    ["weir-missing", "There is no such program"],
    ["./docs", "There is no such program"],
    ["./README.md", "It is not executable"],
  ])("takes no step if its command is %s", async ([program, cause], t) => {
    const { code, stderr } = await connect(t, "--engram", "echo", "--", program).ended;
    t.expect({ code, stderr }).toEqual({ code: 1, stderr: `error: Cannot start "${program}". ${cause}.\n` });
  });

  test("stops a process that has not dialled when its run ends", async (t) => {
    const run = await start("deaf");
    const script = "trap 'echo stopping; exit' TERM; echo started; sleep 600 & wait";
    const worker = connect(t, "--engram", "deaf", "--", "sh", "-c", script);
    await worker.printed(/started/);
    await rig.weir.storyRun(run).cancel();
    await worker.printed(/stopping/);
    t.expect((await worker.kill("SIGTERM")).code).toBe(0);
  });

  test("lets a process clean up after its wrapper has died of SIGTERM", async (t) => {
    const slow = "trap 'sleep 0.5; echo cleaned up; exit' TERM; echo started; sleep 600 & wait";
    const worker = connect(t, "--engram", "wrapped", "--", "sh", "-c", `(${slow}) & "$@"`, "sh", ...ENGRAM);
    const { run } = await call(t, "wrapped");
    await worker.printed(/started/);
    await rig.weir.storyRun(run).cancel();
    t.expect((await worker.kill("SIGTERM")).stdout).toContain("cleaned up");
  });

  test("takes its processes with it when it gets SIGKILL", async (t) => {
    const worker = connect(t, "--engram", "killed", "--", ...STUBBORN);
    await call(t, "killed");
    const [, sockets] = await worker.printed(/unix:\/\/([^"]+)\/s\.sock/);
    t.onTestFinished(() => rm(sockets, { recursive: true }));
    t.expect((await worker.kill("SIGKILL")).code).toBeNull();
  });

  test("kills its processes at a second Ctrl-C", async (t) => {
    const worker = connect(t, "--engram", "twice", "--", ...STUBBORN);
    await call(t, "twice");
    // Those that follow the first too closely count as its echo.
    const pressing = setInterval(() => worker.signal("SIGINT"), 100);
    t.expect((await worker.ended.finally(() => clearInterval(pressing))).code).toBe(130);
  });

  test.for([
    "--engram a",
    "--engram A -- true",
    "--engram a --run r -- true",
    "--engram a --listen 127.0.0.1:0 -- true",
    "--engram a --concurrency 0 -- true",
    "--engram a --concurrency 10001 -- true",
    "--engram a --drain-timeout soon -- true",
    "--run r --step s --concurrency 2",
    "--run r",
  ])("refuses %s as wrong usage", async (line, t) => {
    t.expect((await connect(t, ...line.split(" ")).ended).code).toBe(2);
  });
});
