import { execFile } from "node:child_process";
import { mkdtemp, open, rm, rmdir } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

const run = promisify(execFile);
const CHUNK = Buffer.alloc(4 * 1024 * 1024);

/** A tmpfs: a real file system that is small enough to fill. */
export interface SmallDisk {
  /** Takes all the space that is free. */
  fill(): Promise<void>;
  free(): Promise<void>;
  unmount(): Promise<void>;
}

export async function mountSmallDisk(directory: string, bytes: number): Promise<SmallDisk> {
  await run("mount", ["-t", "tmpfs", "-o", `size=${bytes},mode=700`, "tmpfs", directory]);
  const filler = join(directory, "filler");
  return {
    async fill(): Promise<void> {
      const file = await open(filler, "a");
      try {
        for (;;) await file.write(CHUNK);
      } catch (error) {
        if (!(error instanceof Error && "code" in error && error.code === "ENOSPC")) throw error;
      } finally {
        await file.close();
      }
    },
    free: () => rm(filler, { force: true }),
    unmount: async () => void (await run("umount", [directory])),
  };
}

/** It takes root on Linux, and even root may not mount in a container. */
export async function canMountDisks(): Promise<boolean> {
  if (process.platform !== "linux" || process.getuid?.() !== 0) return false;
  const directory = await mkdtemp(join(tmpdir(), "weir-faults-"));
  const disk = await mountSmallDisk(directory, 4096).catch(() => undefined);
  await disk?.unmount();
  await rmdir(directory);
  return disk !== undefined;
}
