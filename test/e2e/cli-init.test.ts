import { mkdir, readFile, rename, symlink, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { openWorkplace, ROOT, WEIR } from "#launcher";

test("the project that init writes takes calls, dev reapplies its Story at each save, and tail shows its signals", async () => {
  const place = await openWorkplace();
  const at = (name) => join(place.directory, name);
  await writeFile(at("README.md"), "mine");
  expect(await place.weir("init")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Kept README.md"),
  });
  expect(await readFile(at("README.md"), "utf8")).toBe("mine");

  // In place of `npm install`, which test/package runs.
  const { dependencies, scripts } = JSON.parse(await readFile(at("package.json"), "utf8"));
  expect(dependencies.weir).toBe(`file:${resolve(ROOT)}`);
  await mkdir(at("node_modules"));
  for (const name of Object.keys(dependencies))
    await symlink(name === "weir" ? ROOT : join(ROOT, "node_modules", name), at(`node_modules/${name}`));
  const argsOf = (script) => scripts[script].split(" ").slice(1);
  const dev = place.start([...WEIR, ...argsOf("dev"), "--port", "0", "--nats-port", "0"], {
    WEIR_LOG_LEVEL: "info",
  });
  await dev.printed(/Weir is ready/);
  const worker = place.start([process.execPath, ...argsOf("start")]);
  const call = (...args) => place.start([process.execPath, ...argsOf("call"), ...args]).ended;
  const two = await call("2");
  expect(two).toMatchObject({ code: 0, stderr: "" });
  expect(two.stdout.match(/: You said "Goodbye"$/gm)).toHaveLength(2);
  expect(two.stdout.match(/: succeeded, and counted 6 words$/gm)).toHaveLength(2);

  const story = await readFile(at("story.yaml"), "utf8");
  await writeFile(at("story.yaml"), story.replace("needs: [speaker]", "needs: [speakr]"));
  await expect.poll(dev.output).toMatch(/story\.yaml:\d+: .*Did you mean/);
  await writeFile(at("draft"), story.replace("Thanks for calling", "Goodbye for now"));
  await rename(at("draft"), at("story.yaml"));
  await expect.poll(dev.output).toContain("new runs use the changed files");
  const { stdout } = await call();
  expect(stdout).toContain(": Goodbye for now");

  const tail = place.start([...WEIR, "tail", /(\S+): calling/.exec(stdout)[1]]);
  await tail.printed(/signal {2}transcripts {2}line.answered {2}.*Goodbye for now/);
  await place.weir("signal", "transcripts", "alone", "line.answered", '{"heard": "hi"}');
  const alone = place.start([...WEIR, "tail", "alone", "--json"]);
  await alone.printed(/"heard":"hi"/);
  await place.weir("streams", "cancel", "transcripts", "alone");
  expect((await alone.ended).code).toBe(0);
  expect((await tail.kill("SIGINT")).code).toBe(0);
  expect((await worker.kill("SIGTERM")).code).toBe(0);
  expect((await dev.kill("SIGINT")).code).toBe(0);
});

test("beside a package.json of the user's own, init's next steps need none of its scripts", async () => {
  const place = await openWorkplace();
  await writeFile(join(place.directory, "package.json"), "{}");
  const [, next] = (await place.weir("init")).stdout.split("Next:");
  expect(next).toMatch(/npm install tsx@.*node --import tsx worker\.mts/s);
  expect(next).not.toMatch(/npm (run|start)/);
});
