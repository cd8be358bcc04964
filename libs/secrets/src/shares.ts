import { createHmac } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { type AllSecrets, type Secrets, writeSecrets } from "./secrets.ts";

/** In the secrets directory: one directory for each service, with only what that service needs. */
export const SHARES = "services";

export type ServiceName =
  "connector-gateway" | "hub-router" | "signal-dispatcher" | "checkpoint-store" | "hook-executor";

/** The password of a service's NATS user, or of the cluster's routes. It tells nothing about any other. */
export function passwordOf({ natsPasswords }: AllSecrets, user: ServiceName | "route"): string {
  return createHmac("sha256", natsPasswords.weir).update(user).digest("hex");
}

export async function writeShares(directory: string, all: AllSecrets): Promise<void> {
  const { format, signingKeys, sealingKey } = all;
  const needs: [ServiceName, Partial<Secrets>][] = [
    // The gateway may publish any signal itself, so the publisher's password gives it nothing more.
    ["connector-gateway", { signingKeys, natsPasswords: { publisher: all.natsPasswords.publisher } }],
    ["hub-router", { sealingKey }],
    ["signal-dispatcher", {}],
    ["checkpoint-store", {}],
    ["hook-executor", { sealingKey }],
  ];
  for (const [service, needed] of needs) {
    const share = join(directory, SHARES, service);
    const natsPasswords = { ...needed.natsPasswords, [service]: passwordOf(all, service) };
    await mkdir(share, { recursive: true, mode: 0o700 });
    await writeSecrets(share, { format, signingKeys: [], ...needed, natsPasswords });
  }
}
