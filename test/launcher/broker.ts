import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ensureSecrets, type Secrets } from "@weir/secrets";
import type { BrokerHost, BrokerSettings } from "./broker-host.ts";
import { hostInProcess } from "./broker-process.ts";
import { reservePort } from "./port.ts";

/** Spelled out, because it is the public contract that the tests hold the product to. */
const PUBLISHER_SUBJECTS = ["weir.signal.>"];

export interface TestBroker {
  /** With the user and password of the services. */
  readonly url: string;
  /** With the user and password of a signal publisher. */
  readonly publisherUrl: string;
  /** A temporary data directory that holds `secrets`. */
  readonly directory: string;
  readonly secrets: Secrets;
  /** Ends the server by SIGKILL and waits until it is gone. */
  kill(): Promise<void>;
  /** Starts the server again on the same port and data. One that still runs is killed first. */
  restart(): Promise<void>;
  /** Stops the server and removes the directory. */
  stop(): Promise<void>;
}

/** A real nats-server of the test's own: a process, or a container under `WEIR_TEST_BROKER=docker`. */
export async function startBroker({ sync }: Pick<BrokerSettings, "sync"> = {}): Promise<TestBroker> {
  const { port, release } = await reservePort();
  const directory = await mkdtemp(join(tmpdir(), "weir-test-"));
  const cleanUp = async (): Promise<void> => {
    await release();
    await rm(directory, { recursive: true, force: true });
  };
  try {
    const secrets = await ensureSecrets(directory);
    const passwords = secrets.natsPasswords;
    const host = await startHost({ directory, port, passwords, publisherSubjects: PUBLISHER_SUBJECTS, sync });
    return {
      url: `nats://weir:${passwords.weir}@127.0.0.1:${port}`,
      publisherUrl: `nats://publisher:${passwords.publisher}@127.0.0.1:${port}`,
      directory,
      secrets,
      kill: host.kill,
      async restart(): Promise<void> {
        await host.kill();
        await host.start();
      },
      stop: () => host.remove().finally(cleanUp),
    };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}

async function startHost(settings: BrokerSettings): Promise<BrokerHost> {
  if (process.env.WEIR_TEST_BROKER !== "docker") return hostInProcess(settings);
  // Testcontainers is slow to load, so only a run that uses it does.
  const { hostInContainer } = await import("./broker-container.ts");
  return hostInContainer(settings);
}
