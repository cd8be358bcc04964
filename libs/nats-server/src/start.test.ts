import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { type ConnectionOptions, connect } from "@nats-io/transport-node";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { type NatsServerOptions, PortTakenError, startNatsServer } from "./start.ts";

let options: NatsServerOptions;

beforeEach(() => {
  const root = mkdtempSync(join(tmpdir(), "weir-nats-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  options = {
    directory: join(root, 'my "data" $HOME \\ é'),
    port: 0,
    passwords: { weir: 'weir-secret"@$x', publisher: "publisher-secret" },
    publisherSubjects: ["weir.signal.>"],
  };
});

async function start(overrides: Partial<NatsServerOptions> = {}) {
  const server = await startNatsServer({ ...options, ...overrides });
  onTestFinished(server.stop);
  return server;
}

async function connectTo(url: string, extra: ConnectionOptions = {}) {
  const { host: servers, username: user, password } = new URL(url);
  const connection = await connect({
    servers,
    user,
    pass: decodeURIComponent(password),
    reconnect: false,
    ...extra,
  });
  onTestFinished(() => connection.close());
  return connection;
}

async function storeSignals(url: string, count: number) {
  const connection = await connectTo(url);
  await (await jetstreamManager(connection)).streams.add({ name: "SIGNALS", subjects: ["weir.signal.>"] });
  await Promise.all(
    Array.from({ length: count }, () => jetstream(connection).publish("weir.signal.a", "{}")),
  );
}

async function storedSignals(url: string) {
  return (await (await jetstreamManager(await connectTo(url))).streams.info("SIGNALS")).state.messages;
}

/** Starts the server from another process, which leads its own group as a terminal's foreground job does. */
async function startOwner() {
  const fixture = fileURLToPath(new URL("owner.fixture.ts", import.meta.url));
  const owner = spawn(process.execPath, ["--import", "tsx", fixture, JSON.stringify(options)], {
    stdio: ["ignore", "pipe", "inherit"],
    detached: true,
  });
  onTestFinished(() => void owner.kill("SIGKILL"));
  const lines = createInterface({ input: owner.stdout })[Symbol.asyncIterator]();
  const server: { pid: number; url: string } = JSON.parse((await lines.next()).value);
  return { owner, lines, ...server };
}

const ps = (field: string, pid: number) =>
  spawnSync("ps", ["-ww", "-o", `${field}=`, "-p", String(pid)], { encoding: "utf8" }).stdout.trim();
const isRunning = (pid: number) => /^[^Z]/.test(ps("stat", pid));
const watchdogOf = (pid: number) => Number(ps("ppid", pid));

test("a client needs a user and its password", async () => {
  const { url, port } = await start();
  await connectTo(url);
  await expect(connect({ servers: `127.0.0.1:${port}` })).rejects.toThrow(/authorization/i);
  await expect(connectTo(url, { pass: "wrong" })).rejects.toThrow(/authorization/i);
});

test.runIf(process.platform === "linux")("the server's only listener is its port on loopback", async () => {
  const { pid, port } = await start();
  const open = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
  const addresses = readdirSync(`/proc/${pid}/net`)
    .filter((table) => /^tcp6?$/.test(table))
    .flatMap((table) => readFileSync(`/proc/${pid}/net/${table}`, "utf8").split("\n"))
    .map((row) => row.trim().split(/\s+/))
    .filter((row) => open.includes(`socket:[${row[9]}]`))
    .map((row) => row[1]);
  expect([...new Set(addresses)]).toEqual([`0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}`]);
});

test("passwords are in a private file and on no command line", async () => {
  await (await start()).stop();
  const config = join(options.directory, "nats-server.conf");
  rmSync(config);
  writeFileSync(config, "", { mode: 0o644 });
  const { pid } = await start();
  expect(statSync(config).mode & 0o777).toBe(0o600);
  for (const id of [pid, watchdogOf(pid)]) {
    expect(ps("args", id)).toContain("--config");
    expect(ps("args", id)).not.toContain("-secret");
  }
});

test("a publisher gets JetStream's ack for a signal", async () => {
  const { url, publisherUrl } = await start();
  await storeSignals(url, 0);
  const reply = await (await connectTo(publisherUrl)).request("weir.signal.s.r.a.b", "{}", {
    timeout: 30_000,
  });
  expect(reply.json()).toEqual({ stream: "SIGNALS", seq: 1 });
});

test("a publisher can publish nothing else, and read nothing but replies", async () => {
  const publisher = await connectTo((await start()).publisherUrl);
  for (const subject of ["weir.other", "$JS.API.INFO", "_WEIR.a", "_INBOX.a"]) {
    await expect(publisher.request(subject, "", { timeout: 30_000 })).rejects.toThrow(
      /permissions violation/i,
    );
  }
  for (const subject of ["_WEIR.>", "weir.signal.>", ">"]) {
    expect(String(await publisher.subscribe(subject).closed)).toMatch(/permissions violation/i);
  }
});

test("stop ends the server and its watchdog cleanly, and the data is there at the next start", async () => {
  const server = await start({ sync: "relaxed" });
  const processes = [server.pid, watchdogOf(server.pid)];
  await storeSignals(server.url, 3);
  await server.stop();
  expect((await server.exited).code).toBe(0);
  expect(processes.filter(isRunning)).toEqual([]);
  expect(await storedSignals((await start()).url)).toBe(3);
});

test("acknowledged messages survive SIGKILL of the server", async () => {
  const server = await start();
  await storeSignals(server.url, 50);
  process.kill(server.pid, "SIGKILL");
  expect((await server.exited).code).toBe(137);
  expect(await storedSignals((await start()).url)).toBe(50);
});

test.each([
  ["is killed", "SIGKILL"],
  ["exits without stopping it", "SIGTERM"],
] as const)("the server and its watchdog end when their owner %s", async (_how, signal) => {
  const { owner, pid } = await startOwner();
  const processes = [pid, watchdogOf(pid)];
  expect(processes.filter(isRunning)).toEqual(processes);
  owner.kill(signal);
  await expect.poll(() => processes.filter(isRunning)).toEqual([]);
});

test("the server does not run on without its watchdog", async () => {
  const server = await start();
  process.kill(watchdogOf(server.pid), "SIGKILL");
  await server.exited;
  await expect.poll(() => isRunning(server.pid)).toBe(false);
});

test("a start right after SIGKILL of the previous owner works, with the data", async () => {
  const { owner, url } = await startOwner();
  await storeSignals(url, 5);
  owner.kill("SIGKILL");
  expect(await storedSignals((await start()).url)).toBe(5);
});

test("Ctrl-C leaves the server running while its owner drains", async () => {
  const { owner, lines, url, pid } = await startOwner();
  process.kill(-Number(owner.pid), "SIGINT");
  expect((await lines.next()).value).toBe("draining");
  await storeSignals(url, 1);
  owner.kill("SIGTERM");
  await once(owner, "exit");
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test("a taken port says what to do, and leaves the directory free", async () => {
  const { port } = await start({ directory: `${options.directory}-other` });
  const error = await start({ port }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(PortTakenError);
  expect(error.message).toMatch(new RegExp(`${port} is taken.*--nats-port`));
  await start();
});

test("of servers started at once on one directory, one runs and the others are refused", async () => {
  const results = await Promise.allSettled([start(), start(), start()]);
  const refusal = expect.stringContaining(`in use by another Weir (process ${process.pid})`);
  expect(results.flatMap((result) => (result.status === "rejected" ? [result.reason.message] : []))).toEqual([
    refusal,
    refusal,
  ]);
});

test("a server that cannot start is reported with its own reason", async () => {
  await (await start()).stop();
  rmSync(join(options.directory, "jetstream"), { recursive: true, force: true });
  writeFileSync(join(options.directory, "jetstream"), "");
  await expect(start()).rejects.toThrow(/while starting.*not a directory/s);
});
