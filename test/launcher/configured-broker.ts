import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import { findNatsServer } from "@weir/nats-server";
import { ensureSecrets } from "@weir/secrets";
import { expect, onTestFinished } from "vitest";
import { reservePort } from "./port.ts";
import { Restartable } from "./restartable.ts";
import type { BrokerLogin } from "./services.ts";

/** Each part is in the syntax of a NATS configuration file. */
export interface BrokerConfiguration {
  /** The account's `jetstream` setting. The default is `enabled`. */
  account?: string;
  /** More settings for the server's `jetstream` block. */
  jetstream?: string;
  /** The `permissions` of the user in `url`. */
  permissions?: string;
  /** The default is the temporary directory. */
  storeDirectory?: string;
}

export interface ConfiguredBroker extends BrokerLogin {
  readonly directory: string;
  readonly version: string;
  /** A connection to the same account, which may do everything. */
  readonly admin: NatsConnection;
  /** Applies another configuration without dropping a connection. */
  reload(configuration: BrokerConfiguration): Promise<void>;
  /** Kills the server, and starts it with the same port and data. */
  restart(): Promise<void>;
}

/** A nats-server as an operator might have set it up. It is removed when the current test ends. */
export async function startConfiguredBroker(first: BrokerConfiguration = {}): Promise<ConfiguredBroker> {
  const { path, version } = await findNatsServer();
  const { port, release } = await reservePort();
  const directory = await mkdtemp(join(tmpdir(), "weir-test-"));
  const [file, pidFile] = [join(directory, "nats.conf"), join(directory, "nats.pid")];
  const server = new Restartable("nats", [path, "--config", file, "--pid", pidFile], { cwd: directory });
  let admin: NatsConnection | undefined;
  onTestFinished(async () => {
    await admin?.close();
    await server.retire();
    await release();
    await rm(directory, { recursive: true, force: true });
  });
  const secrets = await ensureSecrets(directory);
  const pass = secrets.natsPasswords.weir;
  const write = (configuration: BrokerConfiguration): Promise<void> =>
    writeFile(file, render({ storeDirectory: directory, ...configuration }, port, pass));
  const log = (): string => server.outputs().at(-1) ?? "";
  const start = async (): Promise<void> => {
    server.start();
    await expect.poll(log).toContain("Server is ready");
  };
  await write(first);
  await start();
  admin = await connect({
    servers: `127.0.0.1:${port}`,
    user: "admin",
    pass,
    reconnectTimeWait: 50,
    maxReconnectAttempts: -1,
  });
  return {
    url: `nats://weir:${pass}@127.0.0.1:${port}`,
    secrets,
    directory,
    version,
    admin,
    async reload(configuration): Promise<void> {
      const reloads = (): number => log().split("Reloaded server configuration").length;
      const before = reloads();
      await write(configuration);
      process.kill(Number(await readFile(pidFile, "utf8")), "SIGHUP");
      await expect.poll(reloads).toBeGreaterThan(before);
    },
    async restart(): Promise<void> {
      await server.end();
      await start();
    },
  };
}

function render(
  { account = "enabled", jetstream = "", permissions, storeDirectory }: BrokerConfiguration,
  port: number,
  password: string,
): string {
  return `listen: "127.0.0.1:${port}"
jetstream { store_dir: ${JSON.stringify(storeDirectory)}
  ${jetstream}
}
accounts { WEIR {
  jetstream: ${account}
  users: [
    { user: admin, password: "${password}" }
    { user: weir, password: "${password}" ${permissions ? `, permissions: ${permissions}` : ""} }
  ]
} }
`;
}
