import { lookup } from "node:dns/promises";
import { isIP, type Socket } from "node:net";
import { buildConnector } from "undici";
import { type GuardOptions, refuseAddress } from "./address-guard.ts";

/** Half a hook's default timeout, so that an address that never answers leaves time for the next. */
const CONNECT_TIMEOUT_MS = 5_000;

/** The only two ways in which a hook touches the network. */
export interface Network {
  resolve(hostname: string): Promise<string[]>;
  /** `hostname` is an IP address. `host` is still the URL's, and is what a certificate is checked against. */
  dial(target: buildConnector.Options): Promise<Socket>;
}

export class RefusedAddressError extends Error {}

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

/**
 * Resolves a name once, and dials by IP address only those that pass the guard. So a DNS server cannot give one
 * address for the check and another for the connection.
 */
export function guardedConnector(guard: GuardOptions, network: Network): buildConnector.connector {
  return (target, callback) => {
    connect(target, guard, network).then(
      (socket) => callback(null, socket),
      (error: Error) => callback(error, null),
    );
  };
}

async function connect(
  target: buildConnector.Options,
  guard: GuardOptions,
  network: Network,
): Promise<Socket> {
  const addresses = isIP(target.hostname) ? [target.hostname] : await network.resolve(target.hostname);
  let refusal = "the host has no IP address";
  let failure: unknown;
  for (const address of addresses) {
    const refused = refuseAddress(address, guard);
    if (refused) {
      refusal = refused;
      continue;
    }
    try {
      return await network.dial({ ...target, hostname: address });
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure ?? new RefusedAddressError(refusal);
}
