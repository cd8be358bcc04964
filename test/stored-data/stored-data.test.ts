import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { openWorkplace } from "#launcher";
import { DEV, manageStreams, ready } from "./dev.ts";
import { ARCHIVE, branch, collector, DEFINITIONS, LARGE } from "./scenario.ts";

/** A century, so that the archive's completed run is never swept. */
const KEEP = { WEIR_STREAM_RETENTION: "876000h" };

async function unpack(archive) {
  const place = await openWorkplace();
  const data = join(place.directory, ".weir");
  mkdirSync(data);
  execFileSync("tar", ["-xzf", archive, "-C", data]);
  return { place, data };
}

async function open(place, ...files) {
  const dev = place.start([...DEV, ...files], KEEP);
  const server = await ready(dev);
  const weir = new Weir(server);
  onTestFinished(() => weir.close());
  const stop = async () => {
    await weir.close();
    expect((await dev.kill("SIGTERM")).code).toBe(0);
  };
  return { server, weir, stop };
}

async function finish(weir, runId) {
  await weir.emit("orders", "finish", {}, { runId });
  const run = weir.streamRun("orders", runId);
  await expect.poll(async () => (await run.state()).status).toBe("completed");
  return (await run.state()).stepResults.collect;
}

const checkpointOf = async (weir, runId) =>
  (await weir.streamRun("orders", runId).describe()).stepCheckpoints.collect;
const hooksOf = async (weir, owner) =>
  (await weir.hookExecutions(owner)).items.map(({ hook, status }) => `${hook} ${status}`);

test("a data directory of format 1 opens whole, and all its work goes on", async () => {
  const { place } = await unpack(ARCHIVE);
  const { weir, stop } = await open(place);

  const phases = Object.fromEntries((await weir.storyRuns()).map(({ name, phase }) => [name, phase]));
  expect(phases).toEqual({
    live: "running",
    ended: "finished",
  });
  expect((await weir.streamRun("orders", "done").state()).stepResults).toEqual({ collect: ["a"] });
  expect((await weir.streamRun("orders", "held").state()).status).toBe("suspended");
  expect(await hooksOf(weir, { stream: "orders" })).toEqual(["audit succeeded"]);

  await weir.engram({ run: "live", step: "right" }, (_, output) => output.send(branch("k3", 30)));
  const joined = [];
  await weir.engram({ run: "live", step: "join" }, async (input) => {
    for await (const message of input) {
      message.done();
      if (joined.push(message.inputs) === 3) return;
    }
  });
  expect(joined).toEqual([1, 2, 3].map((n) => ({ left: n, right: 10 * n })));
  await weir.runStory("call", { name: "new" });

  await weir.serve([collector({ mended: true })]);
  await weir.emit("orders", "release", {}, { runId: "held" });
  expect(await finish(weir, "held")).toEqual([LARGE, "b", "c"]);
  await expect.poll(() => checkpointOf(weir, "timed")).toEqual(["early", "late"]);
  const { items: letters } = await weir.deadLetters();
  expect(letters).toMatchObject([{ runId: "broken", errorMessage: expect.stringContaining("not mended") }]);
  await weir.redriveDeadLetter(letters[0].id);
  expect(await finish(weir, "broken")).toEqual(["again"]);
  await expect.poll(() => hooksOf(weir, { stream: "orders" })).toEqual(Array(3).fill("audit succeeded"));

  const { id } = await weir.agentSummary("ada");
  await expect.poll(() => hooksOf(weir, { agentId: id })).toEqual(["farewell succeeded"]);
  expect((await weir.agentSummary("ada")).lease).toBe("lost");
  await stop();
});

/** Each stream's configuration and messages. The broker rewrites its indexes at any start. */
function digests(data) {
  const names = readdirSync(data, { recursive: true }).filter((name) =>
    /(streams\/[^/]+\/meta\.inf|\.blk|secrets\.json)$/.test(name),
  );
  return new Map(
    names.map((name) => [
      name,
      createHash("sha256")
        .update(readFileSync(join(data, name)))
        .digest("hex"),
    ]),
  );
}

test("a backup restores elsewhere with its secrets, and one in a newer format is refused untouched", async () => {
  const original = await openWorkplace();
  const first = await open(original, DEFINITIONS);
  await first.weir.serve([collector({ mended: true })]);
  await first.weir.emit("orders", "add", "kept", { runId: "r" });
  await expect.poll(() => checkpointOf(first.weir, "r")).toEqual(["kept"]);
  await first.stop();
  const backup = join(original.directory, "weir-backup.tar.gz");
  execFileSync("tar", ["-czf", backup, "-C", ".weir", "secrets.json", "jetstream"], {
    cwd: original.directory,
  });
  rmSync(join(original.directory, ".weir"), { recursive: true });

  const { place, data } = await unpack(backup);
  const restored = await open(place);
  const withOldToken = new Weir({ url: restored.server.url, token: first.server.token });
  onTestFinished(() => withOldToken.close());
  await withOldToken.runStory("call");
  await restored.weir.serve([collector({ mended: true })]);
  expect(await finish(restored.weir, "r")).toEqual(["kept"]);

  await manageStreams(restored.server, data, async ({ streams }) => {
    const { metadata } = (await streams.info("WEIR_SIGNALS")).config;
    await streams.update("WEIR_SIGNALS", { metadata: { ...metadata, "weir.format": "999" } });
    // A newer format may have done away with a stream, which this code must not put back.
    await streams.delete("WEIR_RECORDINGS");
  });
  await restored.stop();
  const before = digests(data);
  expect(before.size).toBeGreaterThan(20);
  expect(await place.start(DEV).ended).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/WEIR_SIGNALS is in format 999.*Upgrade Weir/),
  });
  expect(digests(data)).toEqual(before);
  expect(await place.brokers()).toEqual([]);
});
