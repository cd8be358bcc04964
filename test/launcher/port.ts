import { randomInt } from "node:crypto";
import { createServer, type Server } from "node:net";

/** Below the ports that the kernel hands to outgoing connections and to listeners on port 0. */
const FIRST_PORT = 20_000;
const PAIRS = 6000;
const ATTEMPTS = 100;

export interface ReservedPort {
  readonly port: number;
  release(): Promise<void>;
}

/**
 * A free loopback port that stays free while its server is down. Ports go in pairs: a listener on the odd
 * one tells every other test process that the even one is spoken for.
 */
export async function reservePort(): Promise<ReservedPort> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = FIRST_PORT + 2 * randomInt(PAIRS);
    const marker = await listenIfFree(port + 1);
    if (!marker) continue;
    const probe = await listenIfFree(port);
    await close(probe ?? marker);
    if (probe) return { port, release: () => close(marker) };
  }
  throw new Error(`Found no free port from ${FIRST_PORT} to ${FIRST_PORT + 2 * PAIRS}.`);
}

function listenIfFree(port: number): Promise<Server | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once("error", (error: NodeJS.ErrnoException) =>
      error.code === "EADDRINUSE" ? resolve(undefined) : reject(error),
    );
    server.listen(port, "127.0.0.1", () => resolve(server));
  });
}

function close(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}
