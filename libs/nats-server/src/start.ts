import { mkdir, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { LOOPBACK, type NatsConfig, type Passwords, renderConfig } from "./config.ts";
import { findNatsServer } from "./find.ts";
import { lockDirectory } from "./lock.ts";
import { advisoryFor } from "./version.ts";
import { type NatsExit, spawnWatched, type WatchedServer } from "./watchdog.ts";

export type NatsServerOptions = NatsConfig;

export interface NatsServer {
  readonly port: number;
  readonly pid: number;
  readonly version: string;
  /** For the services. It holds the password of the user `weir`. */
  readonly url: string;
  /** For clients that only publish signals. It holds the password of the user `publisher`. */
  readonly publisherUrl: string;
  /** A warning to show the user, if this version has known advisories. */
  readonly advisory?: string;
  /** Resolves when the server is gone, for any reason, and its directory is free. It never rejects. */
  readonly exited: Promise<NatsExit>;
  /** Aborts when the server gives up writing, which lasts until it is restarted. The reason is its log line. */
  readonly writeFailed: AbortSignal;
  /** Stops the server and waits for it. It may be called again, or after the server died. */
  stop(): Promise<void>;
}

/** What NATS logs as it gives up writing to one stream, or to all of them. Lines that quote a client begin with its address. */
const WRITE_ERROR =
  /^\[\d+\] \S+ \S+ \[(ERR|WRN)\] (Filestore|JetStream|File ?system) .*(critical write error|will be DISABLED|disabling JetStream)/i;

export class PortTakenError extends Error {
  constructor(port: number) {
    super(
      `Port ${port} is taken, so the broker cannot start. Stop what listens there, or choose another with --nats-port (0 picks a free one).`,
    );
  }
}

/** Starts a nats-server on loopback. It ends with `stop`, or with this process at the latest. */
export async function startNatsServer(options: NatsServerOptions): Promise<NatsServer> {
  if (process.platform === "win32") {
    throw new Error("The embedded broker does not run on Windows. Use WSL, or `docker compose up`.");
  }
  const directory = resolve(options.directory);
  const config = renderConfig({ ...options, directory });
  const { path, version } = await findNatsServer();
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const lock = await lockDirectory(directory);
  try {
    const configPath = join(directory, "nats-server.conf");
    // The mode applies only to a new file.
    await rm(configPath, { force: true });
    await writeFile(configPath, config, { mode: 0o600, flag: "wx" });
    const { server, port } = await launch([path, "--config", configPath], lock.fd, options.port);
    const urlOf = (user: keyof Passwords): string =>
      `nats://${user}:${encodeURIComponent(options.passwords[user])}@${LOOPBACK}:${port}`;
    return {
      ...server,
      port,
      version,
      url: urlOf("weir"),
      publisherUrl: urlOf("publisher"),
      advisory: advisoryFor(version),
    };
  } finally {
    // The server has its own copy, which keeps the lock.
    await lock.close();
  }
}

/** The server listens only once it has recovered its streams, so that log line means it is ready. */
async function launch(
  command: readonly string[],
  lockFd: number,
  wantedPort: number,
): Promise<{ server: WatchedServer & Pick<NatsServer, "writeFailed">; port: number }> {
  const writes = new AbortController();
  let announce: (port: number) => void;
  const listening = new Promise<number>((resolvePort) => {
    announce = resolvePort;
  });
  const server = await spawnWatched(command, lockFd, (line) => {
    const port = /Listening for client connections on \S+:(\d+)$/.exec(line)?.[1];
    if (port) announce(Number(port));
    if (WRITE_ERROR.test(line)) writes.abort(line);
  });
  const outcome = await Promise.race([listening, server.exited]);
  if (typeof outcome === "number")
    return { server: { ...server, writeFailed: writes.signal }, port: outcome };
  if (outcome.log.includes("address already in use")) throw new PortTakenError(wantedPort);
  throw new Error(`nats-server exited with status ${outcome.code} while starting:\n${outcome.log}`);
}
