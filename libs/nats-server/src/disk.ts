import { rm, statfs, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";

/** With less than this free, the disk counts as full: one largest message and the broker's own files might not fit. */
const LEAST_FREE_MIB = 2;
/** More than a file system keeps in a directory entry, so that the write takes blocks. */
const PROBE_BYTES = 64 * 1024;

/** Whether the disk that holds `path`, or would hold it, is full. False where the system does not tell. */
export async function isDiskFull(path: string): Promise<boolean> {
  try {
    const { blocks, bavail, bfree, bsize } = await statfs(path);
    // Root may also use the blocks that are reserved for it.
    const free = process.geteuid?.() === 0 ? bfree : bavail;
    return blocks > 0 && free * bsize < LEAST_FREE_MIB * 1024 * 1024;
  } catch {
    return dirname(path) !== path && isDiskFull(dirname(path));
  }
}

export async function refuseFullDisk(directory: string): Promise<void> {
  if (!(await isDiskFull(directory))) return;
  throw new Error(
    `The disk is full: there is no space for ${directory}. Free at least ${LEAST_FREE_MIB} MiB, or choose another disk with --data.`,
  );
}

/** Tries a write, because free space says nothing of a quota, of inodes, or of a disk that has become read-only. */
export async function takesWrites(directory: string): Promise<boolean> {
  if (await isDiskFull(directory)) return false;
  const path = join(directory, "write-probe");
  try {
    await writeFile(path, Buffer.alloc(PROBE_BYTES), { flush: true }).finally(() =>
      rm(path, { force: true }),
    );
    return true;
  } catch {
    return false;
  }
}
