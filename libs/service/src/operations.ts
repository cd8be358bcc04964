import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { messageOf, untilAborted } from "@weir/tasks";
import type { Registry } from "prom-client";
import { type Address, type Certificate, listen } from "./listen.ts";

export interface Operations {
  isReady(): boolean;
  metrics: Registry;
}

/** What HTTP/1.1 and HTTP/2 responses have in common. */
interface Reply {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body: string): unknown;
}

/** Answers `/healthz` (the process lives), `/readyz` (it can reach the broker) and `/metrics`; anything else is 404. */
export function answerOperations(
  { isReady, metrics }: Operations,
  url: string | undefined,
  reply: Reply,
): void {
  const send = (status: number, body: string, type: string = "text/plain; charset=utf-8"): void => {
    reply.writeHead(status, { "content-type": type });
    reply.end(body);
  };
  const path = url?.split("?")[0];
  if (path === "/healthz") send(200, "ok\n");
  else if (path === "/readyz")
    send(isReady() ? 200 : 503, isReady() ? "ready\n" : "the broker is not reachable\n");
  else if (path !== "/metrics") send(404, "not found\n");
  else {
    metrics.metrics().then(
      (text) => send(200, text, metrics.contentType),
      (error: unknown) => send(500, `${messageOf(error)}\n`),
    );
  }
}

/** Serves the operations endpoints alone, for a service with no port of its own. */
export async function serveOperations(
  operations: Operations,
  address: Address,
  onListening: (bound: Address) => void,
  signal: AbortSignal,
  certificate?: Certificate,
): Promise<void> {
  const answer: RequestListener = (request, response) => answerOperations(operations, request.url, response);
  const server = certificate ? createSecureServer(certificate, answer) : createServer(answer);
  onListening(await listen(server, address, "--listen"));
  await untilAborted(signal);
  server.close().closeAllConnections();
  await once(server, "close");
}
