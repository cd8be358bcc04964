import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants, type FileHandle, open, readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** The server of a killed Weir outlives it by milliseconds; this also covers a machine under load. */
const PATIENCE_MS = 3000;
const RETRY_MS = 25;
/** macOS and the BSDs take the lock in open(2). Node has no name for the flag. */
const O_EXLOCK = 0x20;
const CREATE = constants.O_RDWR | constants.O_CREAT;

/**
 * Takes the directory's flock(2). The kernel holds it until every process that has the returned file
 * open is gone, so it cannot go stale, whatever kills them.
 */
export async function lockDirectory(directory: string): Promise<FileHandle> {
  const path = join(directory, "nats-server.lock");
  const tryLock = process.platform === "linux" ? lockWithFlock : lockOnOpen;
  const deadline = performance.now() + PATIENCE_MS;
  do {
    const lock = await tryLock(path);
    if (lock) {
      await lock.truncate();
      await lock.write(`${process.pid}\n`);
      return lock;
    }
    await sleep(RETRY_MS);
  } while (performance.now() < deadline);
  const holder = (await readFile(path, "utf8")).trim();
  throw new Error(
    `${directory} is in use by another Weir (process ${holder}). Stop that one, or choose another directory with --data.`,
  );
}

/** Node cannot call flock(2), but a lock that flock(1) takes on a shared descriptor stays after it exits. */
async function lockWithFlock(path: string): Promise<FileHandle | undefined> {
  const file = await open(path, CREATE, 0o600);
  const flock = spawn("flock", ["-n", "3"], {
    stdio: ["ignore", "ignore", "ignore", file.fd],
    // The user's PATH may hold little more than Node.
    env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
  });
  const failure = await once(flock, "exit").then(
    () => `exit status ${flock.exitCode ?? flock.signalCode}`,
    (error: Error) => error.message,
  );
  if (flock.exitCode === 0) return file;
  await file.close();
  if (flock.exitCode === 1) return undefined;
  throw new Error(
    `Could not lock ${path} with flock (${failure}). Install util-linux, and keep the data on a local disk.`,
  );
}

function lockOnOpen(path: string): Promise<FileHandle | undefined> {
  return open(path, CREATE | O_EXLOCK | constants.O_NONBLOCK, 0o600).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "EAGAIN") throw error;
    return undefined;
  });
}
