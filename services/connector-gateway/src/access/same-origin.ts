import { isIP } from "node:net";
import type { connectNodeAdapter } from "@connectrpc/connect-node";

type Handler = ReturnType<typeof connectNodeAdapter>;
type Request = Parameters<Handler>[0];

/** Which web pages may reach the gateway, beside its own. */
export interface PageRules {
  /** The names, beside `localhost`, that a browser may know the gateway by when it has no certificate. */
  hosts?: readonly string[];
  /** The other origins whose pages may open the WebSocket, each as a browser writes it in `Origin`. */
  origins?: readonly string[];
}

/** Keeps web pages of other sites away from every path. */
export function sameOriginOnly(handler: Handler, { hosts = [] }: PageRules): Handler {
  const names = namesOf(hosts);
  return (request, response) => {
    const problem = isFromElsewhere(request)
      ? "Pages of another origin may not call Weir."
      : hostProblem(request, names);
    if (!problem) return handler(request, response);
    response.statusCode = 403;
    response.setHeader("content-type", "text/plain; charset=utf-8");
    response.end(`${problem}\n`);
  };
}

/** Why a request may not open the WebSocket, in at most the 123 bytes that a close frame holds. */
export function socketProblem(request: Request, { hosts = [], origins = [] }: PageRules): string | undefined {
  if (isFromElsewhere(request) && !origins.includes(request.headers.origin ?? ""))
    return "Pages of this origin may not connect to Weir. If they should, start the gateway with --allow-origin ORIGIN.";
  return hostProblem(request, namesOf(hosts));
}

function namesOf(hosts: readonly string[]): Set<string> {
  return new Set(["localhost", ...hosts.map((host) => host.toLowerCase())]);
}

function authorityOf(request: Request): string {
  return ("authority" in request ? request.authority : request.headers.host) ?? "";
}

function isFromElsewhere(request: Request): boolean {
  const { origin } = request.headers;
  return origin !== undefined && !isAt(origin, authorityOf(request));
}

function hostProblem(request: Request, names: ReadonlySet<string>): string | undefined {
  const own = URL.parse(`http://${authorityOf(request)}`);
  if (!own) return "The request names no valid host.";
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
