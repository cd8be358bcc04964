import { existsSync } from "node:fs";
import { join } from "node:path";
import { randomSecret, readAllSecrets, writeSecrets } from "./secrets.ts";
import { SHARES, writeShares } from "./shares.ts";

/** Signs with a new key from now on. Returns how many older keys still verify. */
export async function rotateSigningKey(directory: string): Promise<number> {
  return (await changeKeys(directory, (keys) => [randomSecret(), ...keys])).length;
}

/** Drops every key but the newest, which voids their tokens. Returns how many that were. */
export async function retireSigningKeys(directory: string): Promise<number> {
  return (await changeKeys(directory, (keys) => keys.slice(0, 1))).length - 1;
}

/** Returns the keys as they were. */
async function changeKeys(directory: string, change: (keys: string[]) => string[]): Promise<string[]> {
  const before = await readAllSecrets(directory);
  const after = { ...before, signingKeys: change(before.signingKeys) };
  await writeSecrets(directory, after);
  if (existsSync(join(directory, SHARES))) await writeShares(directory, after);
  return before.signingKeys;
}
