import { mkdir, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { SERVER_FILE, type ServerAddress } from "@weir/sdk/find-server";
import { type AllSecrets, ensureSecrets, writePrivateFile } from "@weir/secrets";

/** Creates the data directory of `weir dev` if it is missing, and returns its secrets. */
export async function openDataDirectory(directory: string): Promise<AllSecrets> {
  try {
    await mkdir(directory, { recursive: true, mode: 0o700 });
    // Only an empty directory gets a .gitignore. In one that holds the user's own files, it would hide those
    // from git too.
    if ((await readdir(directory)).length === 0) await writeFile(join(directory, ".gitignore"), "*\n");
  } catch (error) {
    const code = error instanceof Error && "code" in error ? error.code : error;
    throw new Error(`Cannot keep data in ${directory} (${code}). Name a writable directory with --data.`);
  }
  return ensureSecrets(directory);
}

/** Tells commands and the SDK where the server is. */
export async function writeServerFile(directory: string, { url, token }: ServerAddress): Promise<void> {
  await writePrivateFile(join(directory, SERVER_FILE), `${JSON.stringify({ url, token }, null, 2)}\n`);
}
