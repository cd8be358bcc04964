import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { listen } from "@weir/service";
import { ProxyConnection } from "./proxy-connection.ts";

export interface TcpProxy {
  readonly port: number;
  /** Breaks every open connection. New ones are accepted. */
  cut(): void;
  /** Makes a black hole: nothing passes, not even a close. A new connection is accepted, and held too. */
  hold(): void;
  /** Lets all that was held flow again, in order. */
  release(): void;
  /** Leaves every connection half-open: it is dead for ever, and neither side is told. New ones work. */
  abandon(): void;
  /** Makes all that the server sends arrive `ms` late. 0 ends that, and delivers at once what is waiting. */
  delay(ms: number): void;
  stop(): Promise<void>;
}

/** Joins each connection to the loopback port that `choose` gives, or drops it if there is none. */
export async function startProxy(choose: () => Promise<number | undefined>): Promise<TcpProxy> {
  const sockets = new Set<Socket>();
  const connections = new Set<ProxyConnection>();
  /** Accepted while the proxy held. The server learns of them only on release. */
  const waiting = new Set<Socket>();
  let held = false;
  let delayMs = 0;

  const track = (socket: Socket): Socket => {
    sockets.add(socket);
    return socket.on("error", () => socket.destroy()).on("close", () => sockets.delete(socket));
  };
  const join = async (near: Socket): Promise<void> => {
    const port = await choose();
    if (held) return void waiting.add(near);
    if (port === undefined || near.destroyed) return void near.destroy();
    const far = track(connect({ host: "127.0.0.1", port, noDelay: true, allowHalfOpen: true }));
    const connection = new ProxyConnection(near, far);
    connection.set(held, delayMs);
    connections.add(connection);
    const forget = (): void => {
      if (near.destroyed && far.destroyed) connections.delete(connection);
    };
    near.on("close", forget);
    far.on("close", forget);
  };
  const admit = (near: Socket): void => {
    join(near).catch(() => near.destroy());
  };
  const update = (): void => {
    for (const connection of connections) connection.set(held, delayMs);
  };
  const cut = (): void => {
    for (const socket of sockets) socket.destroy();
    waiting.clear();
  };

  // Without allowHalfOpen, Node would answer a caller's close by itself, even in a black hole.
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => admit(track(near)));
  const { port } = await listen(server, { host: "127.0.0.1", port: 0 }, "the proxy's port");
  return {
    port,
    cut,
    hold(): void {
      held = true;
      update();
    },
    release(): void {
      held = false;
      update();
      for (const near of waiting) admit(near);
      waiting.clear();
    },
    abandon(): void {
      for (const connection of connections) connection.abandon();
      connections.clear();
      waiting.clear();
      held = false;
    },
    delay(ms): void {
      delayMs = ms;
      update();
    },
    async stop(): Promise<void> {
      server.close();
      cut();
      await once(server, "close");
    },
  };
}
