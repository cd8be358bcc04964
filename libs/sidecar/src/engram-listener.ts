import { once } from "node:events";
import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { createServer, type Http2Server, type Http2ServerRequest, type ServerHttp2Session } from "node:http2";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { ConnectRouter } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { formatAddress, listen } from "@weir/service/listen";
import { atExit } from "./at-exit.ts";
import { type ListenAddress, MAX_SOCKET_PATH } from "./listen-address.ts";

/**
 * The same limit as the gateway's. It fits a largest frame together with the copy of its JSON in the Struct
 * fields.
 */
export const MAX_MESSAGE_BYTES = 32 * 1024 * 1024;
/** In MB. Node's default of 10 would reset a connection that carries one largest frame. */
const SESSION_MEMORY = 256;
/** How long the engram has to read the status of its calls. */
const GRACE_MS = 1_000;

/** The gRPC server that the engram dials. */
export interface EngramListener {
  /** `unix://PATH` or `HOST:PORT`. */
  endpoint: string;
  close(): Promise<void>;
}

/** Without an address, it listens on a socket in a new directory that only this user can enter. */
export async function openEngramListener(
  routes: (router: ConnectRouter) => void,
  address?: ListenAddress,
): Promise<EngramListener> {
  const handler = connectNodeAdapter({
    routes,
    connect: false,
    grpcWeb: false,
    readMaxBytes: MAX_MESSAGE_BYTES,
    compressMinBytes: Number.MAX_SAFE_INTEGER,
  });
  const server = createServer({ maxSessionMemory: SESSION_MEMORY }, (request, response) => {
    // The Go SDK names the socket's path as the authority, of which Connect could not make a URL.
    request.headers[":authority"] = "localhost";
    keepUnread(request);
    handler(request, response);
  });
  const sessions = new Set<ServerHttp2Session>();
  server.on("session", (session) => {
    sessions.add(session);
    session.once("close", () => sessions.delete(session));
  });
  return {
    endpoint: await bind(server, address ?? (await privateSocket(server))),
    async close(): Promise<void> {
      const closed = new Promise((done) => server.close(done));
      for (const session of sessions) session.close();
      const cut = setTimeout(() => {
        for (const session of sessions) session.destroy();
      }, GRACE_MS);
      await closed;
      clearTimeout(cut);
    },
  };
}

/**
 * Keeps the bytes that a cancelled call has received but not yet handed on, which Node would discard. The Go
 * SDK ends its calls by cancelling them, so those bytes can be its last packets.
 */
function keepUnread(request: Http2ServerRequest): void {
  const { stream } = request;
  stream.prependOnceListener("close", () => {
    for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) request.push(chunk);
  });
}

async function privateSocket(server: Http2Server): Promise<ListenAddress> {
  const fits = Buffer.byteLength(resolve(tmpdir(), "weir-XXXXXX", "s.sock")) <= MAX_SOCKET_PATH;
  // mkdtemp gives mode 0700.
  const directory = await mkdtemp(resolve(fits ? tmpdir() : "/tmp", "weir-"));
  const remove = (): void => {
    forget();
    rmSync(directory, { recursive: true, force: true });
  };
  const forget = atExit(remove);
  server.once("close", remove);
  return { path: join(directory, "s.sock") };
}

async function bind(server: Http2Server, address: ListenAddress): Promise<string> {
  if (!("path" in address)) return formatAddress(await listen(server, address, "--listen"));
  // `listen` creates the socket file before it returns, so this umask makes it private from the start. With a
  // chmod afterwards, other users could connect in between.
  const mask = process.umask(0o177);
  server.listen(address.path);
  process.umask(mask);
  await once(server, "listening").catch(({ code }: NodeJS.ErrnoException) => {
    const fix = code === "EADDRINUSE" ? "It exists: remove it, or choose" : "Choose";
    throw new Error(`Cannot listen on ${address.path} (${code}). ${fix} another path with --listen.`);
  });
  return `unix://${address.path}`;
}
