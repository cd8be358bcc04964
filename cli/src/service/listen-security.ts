import { BlockList, isIPv6 } from "node:net";
import { createSecureContext } from "node:tls";
import { type Address, type Certificate, formatAddress } from "@weir/service";
import { messageOf } from "@weir/tasks";
import { readSettingFile } from "./setting-file.ts";

export interface ListenOptions {
  tlsCert?: string;
  tlsKey?: string;
  allowPlaintext?: boolean;
}

/** The certificate to serve, if any. Throws if `address` would be open to the network in clear unasked. */
export async function certificateFor(
  address: Address,
  options: ListenOptions,
): Promise<Certificate | undefined> {
  const { tlsCert, tlsKey, allowPlaintext } = options;
  if (tlsCert && tlsKey) return readCertificate(tlsCert, tlsKey);
  if (tlsCert || tlsKey) throw new Error("--tls-cert and --tls-key go together.");
  if (allowPlaintext || isLoopback(address.host)) return undefined;
  throw new Error(
    `${formatAddress(address)} is beyond loopback, and traffic would cross the network in clear. Give --tls-cert and --tls-key, or --allow-plaintext if the network is private.`,
  );
}

async function readCertificate(certPath: string, keyPath: string): Promise<Certificate> {
  const cert = await readSettingFile("--tls-cert", certPath);
  const key = await readSettingFile("--tls-key", keyPath);
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new Error(
      `${certPath} and ${keyPath} are not a PEM certificate and its key (${messageOf(error)}).`,
    );
  }
  return { cert, key };
}

function isLoopback(host: string): boolean {
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  loopback.addAddress("::1", "ipv6");
  return host === "localhost" || loopback.check(host, isIPv6(host) ? "ipv6" : "ipv4");
}
