import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { type Duplex, pipeline } from "node:stream";
import { formatAddress, listen } from "@weir/service";

export interface TunnelProxy {
  /** `host:port`. */
  readonly address: string;
  /** The `host:port` of each tunnel that was asked for, granted or not. */
  readonly asked: readonly string[];
  stop(): Promise<void>;
}

/** An HTTP proxy on loopback, which tunnels to 127.0.0.1 and nowhere else. `login` is `user:password`. */
export async function startHttpProxy(login?: string): Promise<TunnelProxy> {
  const asked: string[] = [];
  const clients = new Set<Duplex>();
  const server = createServer().on("connect", ({ url = "", headers }, client) => {
    asked.push(url);
    clients.add(client.on("error", () => client.destroy()));
    const port = /^127\.0\.0\.1:(\d+)$/.exec(url)?.[1];
    if (headers["proxy-authorization"] !== (login && `Basic ${btoa(login)}`)) {
      client.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    } else if (port === undefined) {
      client.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    } else {
      const receiver = connect(Number(port), "127.0.0.1", () => client.write("HTTP/1.1 200 OK\r\n\r\n"));
      pipeline(client, receiver, client, () => receiver.destroy());
    }
  });
  const address = await listen(server, { host: "127.0.0.1", port: 0 }, "the proxy's port");
  return {
    address: formatAddress(address),
    asked,
    async stop(): Promise<void> {
      for (const client of clients) client.destroy();
      await once(server.close(), "close");
    },
  };
}
