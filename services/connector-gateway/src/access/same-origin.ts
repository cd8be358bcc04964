import { isIP } from "node:net";
import type { connectNodeAdapter } from "@connectrpc/connect-node";

type Handler = ReturnType<typeof connectNodeAdapter>;
type Request = Parameters<Handler>[0];

/** Keeps web pages of other sites away from every path. `hosts` are the names that the gateway goes by. */
export function sameOriginOnly(handler: Handler, hosts: readonly string[]): Handler {
  const names = new Set(["localhost", ...hosts.map((host) => host.toLowerCase())]);
  return (request, response) => {
    const problem = problemOf(request, names);
    if (!problem) return handler(request, response);
    response.statusCode = 403;
    response.setHeader("content-type", "text/plain; charset=utf-8");
    response.end(`${problem}\n`);
  };
}

function problemOf(request: Request, names: ReadonlySet<string>): string | undefined {
  const authority = ("authority" in request ? request.authority : request.headers.host) ?? "";
  const own = URL.parse(`http://${authority}`);
  if (!own) return "The request names no valid host.";
  const { origin } = request.headers;
  if (origin !== undefined && !isAt(origin, authority)) return "Pages of another origin may not call Weir.";
  // A rebound name fails the certificate check, and no browser speaks HTTP/2 without one.
  if ("encrypted" in request.socket || request.httpVersionMajor === 2) return undefined;
  if (names.has(own.hostname) || isIP(own.hostname.replace(/^\[|\]$/g, ""))) return undefined;
  return "Weir does not go by this host name. If it should, start the gateway with --allow-host NAME.";
}

/** The scheme is the page's, because a proxy in front may have ended TLS. */
function isAt(origin: string, authority: string): boolean {
  const page = URL.parse(origin);
  return page !== null && page.host === URL.parse(`${page.protocol}//${authority}`)?.host;
}
