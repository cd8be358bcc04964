import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/**
 * Writes a private file that lasts while any agent uses it, and returns how to give it up. Each such agent has an entry, named
 * after its process, in a folder beside the file. So the last one removes it, and one that killed agents left is replaced.
 * A file without that folder is the user's own, and stays. Undefined if the file is in use with other content.
 */
export function holdSharedFile(path: string, content: Buffer): (() => void) | undefined {
  const holders = `${path}.weir-agents`;
  const removeIfUnused = (): void => {
    if (!existsSync(holders) || readdirSync(holders).some(isAlive)) return;
    for (const each of [path, holders]) rmSync(each, { recursive: each === holders, force: true });
  };
  removeIfUnused();
  const exists = existsSync(path);
  if (exists && !readFileSync(path).equals(content)) return undefined;
  if (exists && !existsSync(holders)) return () => undefined;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  mkdirSync(holders, { recursive: true, mode: 0o700 });
  const entry = join(holders, `${process.pid}-${randomUUID()}`);
  writeFileSync(entry, "");
  if (!exists) writeFileSync(path, content, { mode: 0o600 });
  return () => {
    rmSync(entry, { force: true });
    removeIfUnused();
  };
}

function isAlive(entry: string): boolean {
  const pid = Number.parseInt(entry, 10);
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return error instanceof Error && "code" in error && error.code === "EPERM";
  }
}
