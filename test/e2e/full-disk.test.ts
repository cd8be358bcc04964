import { join } from "node:path";
import { Weir } from "@weir/sdk";
import { expect, onTestFinished, test } from "vitest";
import { openWorkplace, range, WEIR } from "#launcher";
import { mountSmallDisk } from "../launcher/small-disk.ts";

test("dev goes on by itself after a full disk, stops on one, and starts again on a half-full one", async (context) => {
  const disk = await mountSmallDisk(context, 16);
  const place = await openWorkplace();
  const command = [
    ...WEIR,
    "dev",
    "--json",
    "--port",
    "0",
    "--nats-port",
    "0",
    "--data",
    join(disk.directory, "data"),
  ];
  const start = async () => {
    const dev = place.start(command);
    const { url, token } = JSON.parse((await dev.printed(/^.*\n/))[0]);
    const weir = new Weir({ url, token });
    onTestFinished(() => weir.close());
    const readyz = () =>
      fetch(`${url}/readyz`).then(async (reply) => `${reply.status} ${await reply.text()}`);
    return { dev, weir, readyz };
  };
  const first = await start();
  const emit = (n) => first.weir.emit("s", "t", { n, padding: "x".repeat(9_000) });
  for (const n of range(1, 3)) await emit(n);
  for (const _ of range(1, 17))
    await first.weir.emit("s", "t", "x".repeat(500_000), { runId: "half-the-disk" });

  await disk.fill();
  const held = emit(4);
  await expect.poll(first.readyz).toMatch(/^503 the disk is full/);
  expect(first.dev.output()).toMatch(/disk is full/);
  await disk.free();
  await held;
  await expect.poll(first.readyz).toBe("200 ready\n");

  await disk.fill();
  const cutOff = emit(5).catch(() => undefined);
  await expect.poll(first.readyz).toMatch(/^503 the disk is full/);
  expect((await first.dev.kill("SIGTERM")).code).toBe(0);
  await first.weir.close();
  await cutOff;
  expect(await place.start(command).ended).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: The disk is full.*--data/),
  });

  await disk.free();
  const second = await start();
  await second.weir.emit("s", "t", { n: 6 });
  const { items } = await second.weir.streamRun("s").signals({ limit: 100 });
  expect(items.map(({ payload }) => payload.n)).toEqual([1, 2, 3, 4, 6]);
});
