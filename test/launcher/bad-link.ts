import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { listen } from "@weir/service";

/** One connection through the link. */
export interface LinkedPair {
  client: Socket;
  server: Socket;
  /** Drops from now on all that is sent towards these ends, and keeps a close from them. */
  deafen(...ends: ("client" | "server")[]): void;
}

export interface BadLink {
  readonly port: number;
  /** The connections whose client end is open, oldest first. */
  readonly pairs: LinkedPair[];
  /** Called with each new connection before any byte has passed. */
  onConnection: (pair: LinkedPair) => void;
  stop(): Promise<void>;
}

/** A proxy to a loopback port, whose connections a test can silence, break or write into. */
export async function startBadLink(target: number): Promise<BadLink> {
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const ends = { client, server: connect({ host: "127.0.0.1", port: target, noDelay: true }) };
    const deaf = new Set<string>();
    for (const [from, to] of [
      ["client", "server"],
      ["server", "client"],
    ] as const) {
      sockets.add(ends[from]);
      ends[from]
        .on("data", (bytes) => deaf.has(to) || ends[to].write(bytes))
        .on("end", () => deaf.has(to) || ends[to].end())
        .on("error", () => ends[from].destroy())
        .on("close", () => deaf.has(to) || ends[to].end());
    }
    const pair: LinkedPair = { ...ends, deafen: (...names) => names.map((name) => deaf.add(name)) };
    link.pairs.push(pair);
    const forget = (): void => {
      if (link.pairs.includes(pair)) link.pairs.splice(link.pairs.indexOf(pair), 1);
    };
    client.once("end", forget).once("close", forget);
    link.onConnection(pair);
  });
  const { port } = await listen(listener, { host: "127.0.0.1", port: 0 }, "the link's port");
  const link: BadLink = {
    port,
    pairs: [],
    onConnection: () => undefined,
    async stop(): Promise<void> {
      listener.close();
      for (const socket of sockets) socket.destroy();
      await once(listener, "close");
    },
  };
  return link;
}

/** An HTTP/2 GOAWAY frame that lets all open streams go on. */
export function goAwayFrame(errorCode: number): Buffer {
  const frame = Buffer.from([0, 0, 8, 7, 0, 0, 0, 0, 0, 0x7f, 0xff, 0xff, 0xff, 0, 0, 0, 0]);
  frame.writeUInt32BE(errorCode, 13);
  return frame;
}
