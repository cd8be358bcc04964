import { readFile } from "node:fs/promises";
import type { connectNodeAdapter } from "@connectrpc/connect-node";

type Handler = ReturnType<typeof connectNodeAdapter>;

/** What HTTP/1.1 and HTTP/2 responses have in common. */
interface Reply {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body: string): unknown;
}

/** Relative to the bundle in dist/. */
const DIRECTORY = new URL("console/", import.meta.url);

/** By path. No part of a request becomes a file name. */
const FILES = new Map([
  ["/", { name: "index.html", type: "text/html" }],
  ["/console/main.js", { name: "main.js", type: "text/javascript" }],
  ["/console/style.css", { name: "style.css", type: "text/css" }],
  ["/console/icon.svg", { name: "icon.svg", type: "image/svg+xml" }],
]);

const HEADERS = {
  "content-security-policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; "),
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cross-origin-opener-policy": "same-origin",
  "cache-control": "no-cache",
};

/** Serves the built console, which holds no data and so needs no token. Other requests go to `handler`. */
export function withConsole(handler: Handler): Handler {
  return (request, response) => {
    const reads = request.method === "GET" || request.method === "HEAD";
    const file = reads ? FILES.get(request.url?.split("?")[0] ?? "") : undefined;
    if (!file) return handler(request, response);
    readFile(new URL(file.name, DIRECTORY), "utf8").then(
      (text) => send(response, 200, file.type, text),
      () => send(response, 404, "text/plain", "This build has no console. Run: npm run build\n"),
    );
  };
}

function send(reply: Reply, status: number, type: string, body: string): void {
  reply.writeHead(status, { ...HEADERS, "content-type": `${type}; charset=utf-8` });
  reply.end(body);
}
