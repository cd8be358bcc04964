import { isIPv4 } from "node:net";
import { resolve } from "node:path";
import { type Address, parseAddress } from "@weir/service/listen";

/** The shortest limit among the platforms, which is macOS's. A longer path is cut off in silence. */
export const MAX_SOCKET_PATH = 103;

export type ListenAddress = Address | { path: string };

/** Reads `unix://PATH`, or a loopback `HOST:PORT` or bare port. */
export function parseListenAddress(text: string): ListenAddress {
  const named = /^unix:(?:\/\/)?(.+)$/.exec(text)?.[1];
  if (named !== undefined) {
    const path = resolve(named);
    if (Buffer.byteLength(path) <= MAX_SOCKET_PATH) return { path };
    throw new Error(`A socket's path has at most ${MAX_SOCKET_PATH} bytes. Choose a shorter one.`);
  }
  const address = parseAddress(text);
  const { host } = address;
  if (host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."))) return address;
  throw new Error(
    `${host} is not a loopback address. Whoever reaches the sidecar acts as the step, with no token, and the Go SDK would expect TLS there. Use 127.0.0.1:PORT or unix://PATH.`,
  );
}
