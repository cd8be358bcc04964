import { existsSync } from "node:fs";
import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";
import { readSecrets } from "@weir/secrets";
import { expect, onTestFinished, test } from "vitest";
import { startBroker } from "#launcher";

async function connectTo(url: string) {
  const { host, username, password } = new URL(url);
  const connection = await connect({ servers: host, user: username, pass: password, reconnect: false });
  onTestFinished(() => connection.close());
  return connection;
}

test("a killed test broker comes back on the same URL with its data", async () => {
  const broker = await startBroker();
  onTestFinished(broker.stop);
  await (await new Kvm(await connectTo(broker.url)).create("notes")).put("a", "kept");

  await broker.kill();
  await expect(connectTo(broker.url)).rejects.toThrow();
  await broker.restart();

  const notes = await new Kvm(await connectTo(broker.url)).open("notes");
  expect((await notes.get("a"))?.string()).toBe("kept");
});

test("the directory holds the secrets until the broker is stopped", async () => {
  const broker = await startBroker();
  onTestFinished(broker.stop);
  expect(await readSecrets(broker.directory)).toEqual(broker.secrets);
  await connectTo(broker.publisherUrl);

  await broker.stop();
  expect(existsSync(broker.directory)).toBe(false);
});
