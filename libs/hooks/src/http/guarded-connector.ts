import { isIP, type Socket } from "node:net";
import type { buildConnector } from "undici";
import { type GuardOptions, refuseAddress } from "./address-guard.ts";
import type { Network } from "./network.ts";
import { type ProxySettings, proxyFor } from "./proxy-settings.ts";
import { dialThrough } from "./proxy-tunnel.ts";

export class RefusedAddressError extends Error {}

/**
 * Resolves a name once, and dials by IP address only those that pass the guard. So a DNS server cannot give one
 * address for the check and another for the connection, be that direct or through a proxy.
 */
export function guardedConnector(
  guard: GuardOptions,
  network: Network,
  proxies: ProxySettings,
): buildConnector.connector {
  return (target, callback) => {
    connect(target, guard, network, proxies).then(
      (socket) => callback(null, socket),
      (error: Error) => callback(error, null),
    );
  };
}

async function connect(
  target: buildConnector.Options,
  guard: GuardOptions,
  network: Network,
  proxies: ProxySettings,
): Promise<Socket> {
  const { protocol, hostname } = target;
  const port = target.port || (protocol === "https:" ? "443" : "80");
  const addresses = isIP(hostname) ? [hostname] : await network.resolve(hostname);
  let refusal = "the host has no IP address";
  let failure: unknown;
  for (const address of addresses) {
    const refused = refuseAddress(address, guard);
    if (refused) {
      refusal = refused;
      continue;
    }
    const destination = { protocol, hostname, address, port };
    const proxy = proxyFor(proxies, destination);
    try {
      if (proxy) return await dialThrough(proxy, destination, target, network);
      return await network.dial({ ...target, hostname: address });
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure ?? new RefusedAddressError(refusal);
}
