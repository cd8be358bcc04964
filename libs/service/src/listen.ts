import { once } from "node:events";
import type { Server } from "node:net";

export interface Address {
  host: string;
  /** 0 picks a free port. */
  port: number;
}

/** What a server needs for TLS, in PEM. */
export interface Certificate {
  cert: string;
  key: string;
}

/** Reads `HOST:PORT`, `[IPV6]:PORT`, or a bare port on loopback. */
export function parseAddress(text: string): Address {
  const match = /^(?:(?:\[(.+)\]|([^:]+)):)?(\d{1,5})$/.exec(text);
  const port = Number(match?.[3]);
  if (!match || port > 65_535) throw new Error(`"${text}" is not HOST:PORT with a port from 0 to 65535.`);
  return { host: match[1] ?? match[2] ?? "127.0.0.1", port };
}

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Starts `server` and returns where it listens. `flag` names the option that picks another port. */
export async function listen(server: Server, address: Address, flag: string): Promise<Address> {
  server.listen(address);
  await once(server, "listening").catch((error: NodeJS.ErrnoException) => {
    throw new Error(
      error.code === "EADDRINUSE"
        ? `Port ${address.port} is taken. Stop what is using it, or choose another with ${flag} (0 picks a free one).`
        : `Cannot listen on ${formatAddress(address)} (${error.code}). Choose another address with ${flag}.`,
    );
  });
  const bound = server.address();
  return typeof bound === "object" && bound ? { host: address.host, port: bound.port } : address;
}
