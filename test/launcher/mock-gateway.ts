import { createServer, type ServerHttp2Session } from "node:http2";
import type { ConnectRouter } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { listen } from "@weir/service";
import { onTestFinished } from "vitest";

/** Serves `routes` over HTTP/2 on loopback until the test ends, and returns the port. */
export async function startMockGateway(routes: (router: ConnectRouter) => void): Promise<number> {
  const sessions: ServerHttp2Session[] = [];
  const server = createServer(connectNodeAdapter({ routes }));
  server.on("session", (session) => sessions.push(session));
  const { port } = await listen(server, { host: "127.0.0.1", port: 0 }, "the mock gateway's port");
  onTestFinished(() => {
    server.close();
    for (const session of sessions) session.destroy();
  });
  return port;
}
