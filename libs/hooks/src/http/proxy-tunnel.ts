import { request } from "node:http";
import { isIPv6, type Socket } from "node:net";
import type { buildConnector } from "undici";
import { type Outcome, outcomeOfAnswer } from "../execution/outcome.ts";
import { codeOf } from "./error-code.ts";
import { CONNECT_TIMEOUT_MS, type Network } from "./network.ts";
import type { Destination, HttpProxy } from "./proxy-settings.ts";

/** The proxy gave no tunnel. It has no `code`, since undici would connect again without end after some codes. */
export class ProxyError extends Error {
  readonly outcome: Outcome;

  constructor(kind: "transient" | "permanent", cause: string) {
    super(cause);
    this.outcome = { kind, cause };
  }
}

/**
 * Connects through a proxy's tunnel. The proxy is given the checked address and never the name, which it might
 * resolve to another. Plain HTTP is tunnelled too, because a proxy that forwards it replaces the Host header.
 */
export async function dialThrough(
  proxy: HttpProxy,
  { address, port }: Destination,
  target: buildConnector.Options,
  network: Network,
): Promise<Socket> {
  const authority = `${bracketed(address)}:${port}`;
  const { status, socket } = await askForTunnel(proxy, authority, network).catch((error: unknown) => {
    throw new ProxyError("transient", `the connection to the proxy failed (${codeOf(error)})`);
  });
  try {
    const { kind } = outcomeOfAnswer(status, undefined, Date.now());
    if (kind !== "success") throw new ProxyError(kind, `the proxy answered ${status}${adviceFor(status)}`);
    if (target.protocol !== "https:") return socket;
    return await network.dial({ ...target, hostname: address, httpSocket: socket });
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function askForTunnel(
  { protocol, hostname, port, authorization }: HttpProxy,
  authority: string,
  network: Network,
): Promise<{ status: number; socket: Socket }> {
  // The operator chose the proxy, so its own address is not guarded.
  const socket = await network.dial({ protocol, hostname, host: bracketed(hostname), port });
  const headers = { host: authority, ...(authorization && { "proxy-authorization": authorization }) };
  const timeout = Object.assign(new Error("the proxy did not answer"), { code: "ETIMEDOUT" });
  const timer = setTimeout(() => socket.destroy(timeout), CONNECT_TIMEOUT_MS).unref();
  try {
    return await new Promise((resolve, reject) => {
      request({ method: "CONNECT", path: authority, headers, createConnection: () => socket })
        .on("connect", ({ statusCode = 0 }) => resolve({ status: statusCode, socket }))
        .on("error", reject)
        .end();
    });
  } finally {
    clearTimeout(timer);
  }
}

function adviceFor(status: number): string {
  if (status === 401 || status === 407) return ". Check the user and password in its URL";
  return status === 403 ? ". It must allow CONNECT to the receiver's IP address and port" : "";
}

function bracketed(host: string): string {
  return isIPv6(host) ? `[${host}]` : host;
}
