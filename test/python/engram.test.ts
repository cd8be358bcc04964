import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Weir } from "weir";
import { openWorkplace, ROOT, reservePort, WEIR } from "#launcher";
import { DEV, ready } from "../stored-data/dev.ts";

/** Debian's, which is the one that has its python3-grpcio. */
const PYTHON = "/usr/bin/python3";
const EXAMPLE = join(ROOT, "examples/python-engram");
const PROTOS = join(ROOT, "proto/transport/v1");

async function setUp() {
  const place = await openWorkplace();
  const { port, release } = await reservePort();
  onTestFinished(release);
  const startDev = () => place.start([...DEV, "--port", String(port), join(EXAMPLE, "story.yaml")]);
  const dev = startDev();
  const protoc = [PYTHON, "-m", "grpc_tools.protoc", "-I", join(ROOT, "proto")];
  const files = readdirSync(PROTOS).map((name) => join(PROTOS, name));
  const generated = await place.start([...protoc, "--python_out=.", "--grpc_python_out=.", ...files]).ended;
  expect(generated.code, generated.stderr).toBe(0);
  const server = await ready(dev);
  const meter = (run, token = server.token) =>
    place.start([PYTHON, join(EXAMPLE, "meter.py"), run, "meter"], {
      PYTHONPATH: place.directory,
      WEIR_URL: server.url,
      WEIR_TOKEN: token,
    });
  const restart = async () => {
    await dev.kill("SIGTERM");
    await ready(startDev());
  };
  return { place, server, meter, restart };
}

test("the Python engram answers every frame in order, finishes its input, and exits when the run ends", async () => {
  const { place, server, meter } = await setUp();
  const weir = new Weir(server);
  onTestFinished(() => weir.close());
  const run = await weir.runStory("metering", { name: "room-1" });
  const token = await place.start([...WEIR, "token", "create", "--run", "room-1", "--step", "meter"]).ended;
  const python = meter("room-1", token.stdout.trim());

  // More than a buffer holds, so this ends only if the receipts arrive.
  const levels = Array.from({ length: 2500 }, (_, index) => index + 1);
  const peaks = [];
  await Promise.all([
    weir.engram({ run: "room-1", step: "microphone" }, async (_input, output) => {
      for (const level of levels) {
        const pcm = new Uint8Array(Int16Array.of(0, -level, 1).buffer);
        await output.send({ audio: { pcm, sampleRateHz: 16_000, channels: 1 } });
      }
    }),
    weir.engram({ run: "room-1", step: "display" }, async (input) => {
      for await (const message of input) {
        message.done();
        if (peaks.push(message.payload.peak) === levels.length) return;
      }
    }),
  ]);
  expect(peaks).toEqual(levels);
  const buffered = async () => (await run.state()).steps.find(({ id }) => id === "meter").buffered.messages;
  await expect.poll(buffered).toBe(0);

  await run.cancel();
  expect(await python.ended).toEqual({ code: 0, stdout: "The run has ended: Finished\n", stderr: "" });
});

test("the Python engram connects again after the server restarts", async () => {
  const { server, meter, restart } = await setUp();
  const weir = new Weir(server);
  onTestFinished(() => weir.close());
  const run = await weir.runStory("metering", { name: "room-1" });
  const step = async () => (await run.state()).steps.find(({ id }) => id === "meter");
  meter("room-1");
  await expect.poll(step).toMatchObject({ connection: "connected" });

  await restart();
  await weir.engram({ run: "room-1", step: "microphone" }, (_input, output) =>
    output.send({ audio: { pcm: new Uint8Array(2), sampleRateHz: 16_000, channels: 1 } }),
  );
  await expect.poll(step).toMatchObject({ sent: 1 });
});

test("the Python engram says why it was refused, and exits 1", async () => {
  const { meter } = await setUp();
  expect(await meter("no-such-run").ended).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^NOT_FOUND: .*no-such-run/),
  });
});
