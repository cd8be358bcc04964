import { Http2ServerRequest } from "node:http2";
import type { connectNodeAdapter } from "@connectrpc/connect-node";

type Handler = ReturnType<typeof connectNodeAdapter>;

/** The SDK has one connection for a process, and an engram takes two calls: room for 2,000 engrams. */
const MAX_CALLS = 4_096;
const GRPC_RESOURCE_EXHAUSTED = 8;

/**
 * Refuses a call on an HTTP/2 connection that has `most` open. HTTP/2's own limit would make the client queue
 * the call silently, behind calls that may never end.
 */
export function limitCalls(handler: Handler, most: number = MAX_CALLS): Handler {
  const message = `this connection has ${most} open calls, which is the most; end some, or open another connection`;
  const counts = new WeakMap<object, { open: number }>();
  return (request, response) => {
    const session = request instanceof Http2ServerRequest ? request.stream.session : undefined;
    if (!session) return handler(request, response);
    const count = counts.get(session) ?? { open: 0 };
    counts.set(session, count);
    if (count.open < most) {
      count.open++;
      response.once("close", () => count.open--);
      return handler(request, response);
    }
    const type = request.headers["content-type"] ?? "";
    if (type.startsWith("application/grpc")) {
      response.writeHead(200, {
        "content-type": type,
        "grpc-status": GRPC_RESOURCE_EXHAUSTED,
        "grpc-message": message,
      });
      response.end();
    } else {
      response.writeHead(429, { "content-type": "application/json" });
      response.end(JSON.stringify({ code: "resource_exhausted", message }));
    }
  };
}
