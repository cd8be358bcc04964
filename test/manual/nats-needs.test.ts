import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { checkpointStore } from "@weir/checkpoint-store";
import { hookExecutor } from "@weir/hook-executor";
import { hubRouter } from "@weir/hub-router";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { expect, onTestFinished, test } from "vitest";
import { ROOT, startGateway, startService } from "#launcher";
import { startConfiguredBroker } from "../launcher/configured-broker.ts";

test("the five services run on the smallest account that the manual names, and take what it says", async () => {
  const manual = await readFile(join(ROOT, "docs/deployment.md"), "utf8");
  const least = (setting) => new RegExp(`^\\| \`${setting}\` \\| (\\d+)`, "m").exec(manual)[1];
  const [, streams, consumers, busiest] = /has (\d+) streams and (\d+) consumers,\s+at most (\d+)/.exec(
    manual,
  );
  const server = await startConfiguredBroker({
    account: `{ max_streams: ${least("max_streams")}, max_consumers: ${least("max_consumers")}, max_ack_pending: 1
      max_bytes_required: true, max_file: ${least("max_file")}MB, max_mem: ${least("max_mem")}MB }`,
  });
  const sharded = [
    hubRouter(),
    signalDispatcher(),
    checkpointStore({}),
    hookExecutor({ allowLoopback: true }),
  ];
  const services = await Promise.all(sharded.map((service) => startService(server, service)));
  const gateway = await startGateway(server);
  onTestFinished(() => Promise.all([...services, gateway].map((each) => each.stop())));

  const jsm = await jetstreamManager(server.admin);
  const count = async () => {
    const counts = (await jsm.streams.list().next()).map(({ state }) => state.consumer_count);
    return [counts.length, counts.reduce((a, b) => a + b), Math.max(...counts)];
  };
  await expect.poll(count).toEqual([streams, consumers, busiest].map(Number));
  expect(services.flatMap(({ broker }) => broker.problems)).toEqual([]);
});
