import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { listen } from "@weir/service";

export interface TcpProxy {
  readonly port: number;
  /** Breaks every open connection. New ones are accepted. */
  cut(): void;
  stop(): Promise<void>;
}

/** Joins each connection to the loopback port that `choose` gives, or drops it if there is none. */
export async function startProxy(choose: () => Promise<number | undefined>): Promise<TcpProxy> {
  const sockets = new Set<Socket>();
  const track = (socket: Socket): Socket => {
    sockets.add(socket);
    return socket.on("error", () => socket.destroy()).on("close", () => sockets.delete(socket));
  };
  const join = async (near: Socket): Promise<void> => {
    const port = await choose();
    if (port === undefined || near.destroyed) return void near.destroy();
    const far = track(connect({ host: "127.0.0.1", port, noDelay: true }));
    near.on("close", () => far.destroy()).pipe(far);
    far.on("close", () => near.destroy()).pipe(near);
  };
  const server = createServer({ noDelay: true }, (near) => {
    join(track(near)).catch(() => near.destroy());
  });
  const { port } = await listen(server, { host: "127.0.0.1", port: 0 }, "the proxy's port");
  const cut = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    port,
    cut,
    async stop(): Promise<void> {
      server.close();
      cut();
      await once(server, "close");
    },
  };
}
