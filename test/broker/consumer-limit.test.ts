import { jetstreamManager } from "@nats-io/jetstream";
import { addConsumer, streams } from "@weir/broker";
import { untilAborted } from "@weir/tasks";
import { lt } from "semver";
import { expect, onTestFinished, test } from "vitest";
import { startService } from "#launcher";
import { startConfiguredBroker } from "../launcher/configured-broker.ts";

const INBOXES = Object.values(streams.inbox);

async function connectHub(server) {
  const hub = await startService(server, { name: "hub-router", run: (_, signal) => untilAborted(signal) });
  onTestFinished(hub.stop);
  return hub;
}

/** A store as the first release made it. */
async function storeWithoutLimits({ skip }, permissions) {
  const server = await startConfiguredBroker({ permissions });
  skip(lt(server.version, "2.15.0"), "NATS has had a default limit of consumers only since 2.15");
  await (await connectHub(server)).stop();
  const jsm = await jetstreamManager(server.admin);
  for (const name of INBOXES) await jsm.streams.update(name, { max_consumers: -1 });
  return server;
}

async function limitsOf({ broker }) {
  return Promise.all(INBOXES.map(async (name) => (await broker.jsm.streams.info(name)).config.max_consumers));
}

test("an inbox stream takes more consumers than NATS 2.15 allows by default", async () => {
  const hub = await connectHub(await startConfiguredBroker());
  const add = (_, step) =>
    addConsumer(hub.broker, streams.inbox.memory, "step", {
      filter_subject: `weir.inbox.memory.run.${step}`,
      ack_policy: "none",
      inactive_threshold: 600e9,
    });
  for (let group = 0; group < 11; group++) await Promise.all(Array.from({ length: 100 }, add));
  expect(Math.min(...(await limitsOf(hub)))).toBeGreaterThan(100_000);
});

test("the hub raises the limit on a store that was created without one", async (context) => {
  const hub = await connectHub(await storeWithoutLimits(context));
  expect(Math.min(...(await limitsOf(hub)))).toBeGreaterThan(100_000);
});

test("a hub that may not change streams works on, and logs what to do", async (context) => {
  const server = await storeWithoutLimits(context, '{ publish: { deny: ["$JS.API.STREAM.UPDATE.>"] } }');
  const hub = await connectHub(server);
  expect(await limitsOf(hub)).toEqual([-1, -1]);
  expect(hub.logged.map(({ msg }) => msg).join()).toMatch(/weir secrets init --nats.*default_max_consumers/);
  expect(hub.broker.problems).toEqual([]);
});

test("an account's own limit is left to apply", async () => {
  const hub = await connectHub(await startConfiguredBroker({ account: "{ max_consumers: 6000 }" }));
  expect(await limitsOf(hub)).toEqual([-1, -1]);
});
