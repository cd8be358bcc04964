import { lookup } from "node:dns/promises";
import type { Socket } from "node:net";
import { buildConnector } from "undici";

/** Half a hook's default timeout, so that an address that never answers leaves time for the next. */
export const CONNECT_TIMEOUT_MS = 5_000;

/** The only two ways in which a hook touches the network. */
export interface Network {
  resolve(hostname: string): Promise<string[]>;
  /** A receiver's `hostname` is an IP address. `host` is still the URL's, and is what a certificate is checked against. */
  dial(target: buildConnector.Options): Promise<Socket>;
}

export function systemNetwork(): Network {
  const connect = buildConnector({ timeout: CONNECT_TIMEOUT_MS });
  return {
    async resolve(hostname): Promise<string[]> {
      const found = await lookup(hostname, { all: true });
      // IPv4 first, because a container often has no route for IPv6.
      return found.sort((a, b) => a.family - b.family).map(({ address }) => address);
    },
    dial: (target) =>
      new Promise((resolve, reject) => {
        connect(target, (...[error, socket]) => (error === null ? resolve(socket) : reject(error)));
      }),
  };
}
