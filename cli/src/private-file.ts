import { rename, writeFile } from "node:fs/promises";

/** Writes a file that only its owner can read. It appears whole, since another process may be waiting for it. */
export async function writePrivateFile(path: string, content: string): Promise<void> {
  const draft = `${path}.${process.pid}`;
  await writeFile(draft, content, { mode: 0o600 });
  await rename(draft, path);
}
