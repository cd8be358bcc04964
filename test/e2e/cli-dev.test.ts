import { once } from "node:events";
import { existsSync } from "node:fs";
import { readFile, stat, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openWorkplace, ROOT, WEIR } from "#launcher";

const STORY = join(ROOT, "examples/support-line/story.yaml");
const FREE_PORTS = ["--port", "0", "--nats-port", "0"];

async function startDev(place, ...args) {
  const dev = place.start([...WEIR, "dev", "--json", ...FREE_PORTS, ...args]);
  const [line] = await dev.printed(/^.*\n/);
  return { dev, line, ...JSON.parse(line) };
}

test("dev prints one line when ready, drains on SIGTERM, and keeps its data and tokens for the next start", async () => {
  const place = await openWorkplace();
  const first = await startDev(place, STORY);
  expect(first.natsUrl).toMatch(/^nats:\/\/publisher:.+@127\.0\.0\.1:\d+$/);
  expect((await fetch(`${first.url}/readyz`)).status).toBe(200);
  expect((await stat(join(place.directory, ".weir/server.json"))).mode & 0o777).toBe(0o600);
  expect(await readFile(join(place.directory, ".weir/.gitignore"), "utf8")).toBe("*\n");
  expect(await first.dev.kill("SIGTERM")).toMatchObject({ code: 0, stdout: first.line });
  expect(await place.brokers()).toEqual([]);

  const second = await startDev(place, "--sync", "relaxed");
  const run = [...WEIR, "run", "support-line", "--name", "call-1", "--inputs", '{"threshold": 0.01}'];
  const withOldToken = place.start(run, { WEIR_URL: second.url, WEIR_TOKEN: first.token });
  expect(await withOldToken.ended).toEqual({ code: 0, stdout: "call-1\n", stderr: "" });
  const [applied, unknown] = await Promise.all([
    place.weir("apply", STORY),
    place.weir("run", "no-such-story"),
  ]);
  expect(applied.stdout).toContain("Applied Story default/support-line");
  expect(unknown).toMatchObject({ code: 1, stderr: expect.stringContaining("no-such-story") });
  expect((await second.dev.kill("SIGINT")).code).toBe(0);
});

test.skipIf(process.platform !== "linux")("dev exits with an error when its broker dies", async () => {
  const place = await openWorkplace();
  await writeFile(join(place.directory, "notes.txt"), "mine");
  const { dev } = await startDev(place, "--data", ".");
  expect(existsSync(join(place.directory, ".gitignore")), "the user's own files stay visible to git").toBe(
    false,
  );

  const broker = (await place.brokers()).find(({ watchdog }) => !watchdog);
  process.kill(broker.pid, "SIGKILL");
  expect(await dev.ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("error: The broker died"),
  });
});

test.each(["--port", "--nats-port"])("a taken %s is named, and no broker is left behind", async (flag) => {
  const place = await openWorkplace();
  const squatter = createServer().listen(0, "127.0.0.1");
  await once(squatter, "listening");
  onTestFinished(() => void squatter.close());
  const { port } = squatter.address();

  const { code, stdout, stderr } = await place.weir("dev", "--json", ...FREE_PORTS, flag, String(port));
  expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
  expect(stderr).toMatch(new RegExp(`error: Port ${port} is taken.* ${flag} `));
  expect(await place.brokers()).toEqual([]);
});
