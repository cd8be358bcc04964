import { mkdir, readFile, rename, symlink, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { openWorkplace, ROOT, WEIR } from "#launcher";

test("the project that init writes runs, dev reapplies its Story at each save, and tail shows its signals", async () => {
  const place = await openWorkplace();
  const at = (name) => join(place.directory, name);
  await writeFile(at("README.md"), "mine");
  expect(await place.weir("init")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Kept README.md"),
  });
  expect(await readFile(at("README.md"), "utf8")).toBe("mine");

  // The link that `npm install` makes for this dependency.
  const { dependencies, scripts } = JSON.parse(await readFile(at("package.json"), "utf8"));
  expect(dependencies).toEqual({ weir: `file:${resolve(ROOT)}` });
  await mkdir(at("node_modules"));
  await symlink(ROOT, at("node_modules/weir"));
  const argsOf = (script) => scripts[script].split(" ").slice(1);
  const dev = place.start([...WEIR, ...argsOf("dev"), "--port", "0", "--nats-port", "0"], {
    WEIR_LOG_LEVEL: "info",
  });
  await dev.printed(/Weir is ready/);
  const start = () => place.start([process.execPath, ...argsOf("start")]).ended;
  expect(await start()).toMatchObject({ code: 0, stdout: expect.stringContaining("Counted 6 words") });

  const story = await readFile(at("story.yaml"), "utf8");
  await writeFile(at("story.yaml"), story.replace("needs: [speaker]", "needs: [speakr]"));
  await expect.poll(dev.output).toMatch(/story\.yaml:\d+: .*Did you mean/);
  await writeFile(at("draft"), story.replace("Goodbye", "Goodbye for now"));
  await rename(at("draft"), at("story.yaml"));
  await expect.poll(dev.output).toContain("new runs use the changed files");
  const { stdout } = await start();
  expect(stdout).toContain("Counted 8 words");

  const tail = place.start([...WEIR, "tail", /Started run (\S+)/.exec(stdout)[1]]);
  await tail.printed(/signal {2}transcripts {2}line.heard {2}.*Goodbye for now/);
  await place.weir("signal", "transcripts", "alone", "line.heard", '{"text": "hi"}');
  const alone = place.start([...WEIR, "tail", "alone", "--json"]);
  await alone.printed(/"text":"hi"/);
  await place.weir("streams", "cancel", "transcripts", "alone");
  expect((await alone.ended).code).toBe(0);
  expect((await tail.kill("SIGINT")).code).toBe(0);
  expect((await dev.kill("SIGINT")).code).toBe(0);
});
