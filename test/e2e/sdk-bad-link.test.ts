import { fileURLToPath } from "node:url";
import { checkpointStore } from "@weir/checkpoint-store";
import { signalDispatcher } from "@weir/signal-dispatcher";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { ROOT, StoryRig, startProcess, startService } from "#launcher";
import { goAwayFrame, startBadLink } from "../launcher/bad-link.ts";

const SEED = Number(process.env.CHAOS_SEED ?? 1);
const PROGRAM = fileURLToPath(new URL("sdk-bad-link.fixture.mjs", import.meta.url));
const LANES = ["emit", "turn", "watch", "send", "receive", "tail"];

const FAULTS = {
  "black hole": (pair) => pair.deafen("client", "server"),
  "nothing reaches the client": (pair) => pair.deafen("client"),
  "nothing reaches the gateway": (pair) => pair.deafen("server"),
  "half-open"(pair) {
    pair.deafen("client");
    pair.server.destroy();
  },
  reset: ({ client }) => client.resetAndDestroy(),
  close: ({ client }) => client.end(),
  "GOAWAY, then silence"(pair) {
    pair.client.write(goAwayFrame(0));
    pair.deafen("client");
  },
  "GOAWAY with an error": ({ client }) => client.write(goAwayFrame(2)),
  garbage(pair, bytes) {
    pair.client.write(bytes);
    pair.deafen("client");
  },
};

test(`no fault of the link ends or stalls a program that uses the SDK (seed ${SEED})`, async () => {
  const rig = await StoryRig.start();
  onTestFinished(() => rig.stop());
  for (const service of [signalDispatcher(), checkpointStore()])
    onTestFinished((await startService(rig.server, service)).stop);
  const run = await rig.run({ steps: [{ name: "a" }, { name: "b", needs: ["a"] }] });
  const link = await startBadLink(Number(new URL(rig.gateway.url).port));
  onTestFinished(link.stop);
  const env = { WEIR_URL: `http://127.0.0.1:${link.port}`, WEIR_TOKEN: rig.gateway.token };
  const program = startProcess([process.execPath, PROGRAM, run], { cwd: ROOT, env });
  onTestFinished(() => program.kill());

  let alive = true;
  program.ended.then(() => {
    alive = false;
  });
  const untilAllFlow = async (after) => {
    const from = program.output().length;
    const stalled = () => LANES.filter((lane) => program.output().slice(from).split(`${lane}\n`).length <= 3);
    await expect.poll(() => (alive ? stalled() : []), { message: after }).toEqual([]);
    expect(alive, `after ${after}: ${program.output().slice(-2_000)}`).toBe(true);
  };
  const names = Object.keys(FAULTS);
  const plan = fc.record({
    order: fc.shuffledSubarray(names, { minLength: names.length }),
    onReconnect: fc.shuffledSubarray(names, { minLength: names.length }),
    bytes: fc.uint8Array({ minLength: 9, maxLength: 200 }),
  });
  const [{ order, onReconnect, bytes }] = fc.sample(plan, { seed: SEED, numRuns: 1 });

  await untilAllFlow("the start");
  for (const [round, name] of order.entries()) {
    link.onConnection = (pair) => {
      link.onConnection = () => undefined;
      FAULTS[onReconnect[round]](pair, bytes);
    };
    const broken = [...link.pairs];
    for (const pair of broken) FAULTS[name](pair, bytes);
    await expect
      .poll(() => broken.filter((pair) => link.pairs.includes(pair)).length, { message: name })
      .toBe(0);
    // The gateway is told, which spares the test its wait for the old worker's heartbeats.
    for (const { server } of broken) server.destroy();
    await untilAllFlow(name);
  }
  expect(await program.kill("SIGTERM")).toMatchObject({
    code: 0,
    // Nothing but the worker's word of each outage.
    stderr: expect.stringMatching(
      /^(The worker for stream steps (has lost Weir, .*|is connected to Weir again\.)\n)+$/,
    ),
  });
});
