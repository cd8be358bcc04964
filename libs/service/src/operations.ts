import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { messageOf, untilAborted } from "@weir/tasks";
import type { Registry } from "prom-client";
import { type Address, type Certificate, listen } from "./listen.ts";

const MAX_CAUSE_LENGTH = 300;

export interface Operations {
  /** Why the service cannot do its work now. Empty while it can. */
  problems(): string[];
  metrics: Registry;
}

/** What HTTP/1.1 and HTTP/2 responses have in common. */
interface Reply {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body: string): unknown;
}

/** Answers `/healthz` (the process lives), `/readyz` (it can do its work, or else why not) and `/metrics`; anything else is 404. */
export function answerOperations(
  { problems, metrics }: Operations,
  url: string | undefined,
  reply: Reply,
): void {
  const send = (status: number, body: string, type: string = "text/plain; charset=utf-8"): void => {
    reply.writeHead(status, { "content-type": type });
    reply.end(body);
  };
  const path = url?.split("?")[0];
  if (path === "/healthz") send(200, "ok\n");
  else if (path === "/readyz") {
    const causes = problems();
    if (causes.length === 0) send(200, "ready\n");
    else send(503, causes.map((cause) => `${forAnyone(cause)}\n`).join(""));
  } else if (path !== "/metrics") send(404, "not found\n");
  else {
    metrics.metrics().then(
      (text) => send(200, text, metrics.contentType),
      (error: unknown) => send(500, `${messageOf(error)}\n`),
    );
  }
}

/** `/readyz` takes no token, and a cause may quote any error. So it is cut to one short line, without a URL's login or query. */
function forAnyone(cause: string): string {
  const [line = ""] = cause.slice(0, 4 * MAX_CAUSE_LENGTH).split("\n", 1);
  return line.replace(/:\/\/(?:\S*@)?([^\s?#]*)\S*/g, "://$1").slice(0, MAX_CAUSE_LENGTH);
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
