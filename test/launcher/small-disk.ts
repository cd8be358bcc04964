import { spawnSync } from "node:child_process";
import { mkdtemp, rm, rmdir, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, type TestContext } from "vitest";

export interface SmallDisk {
  readonly directory: string;
  /** Takes all the space that is left. */
  fill(): Promise<void>;
  /** Gives that space back. */
  free(): Promise<void>;
}

/** A tmpfs that is removed when the test ends. The test is skipped where none can be mounted. */
export async function mountSmallDisk({ skip, onTestFinished }: TestContext, mib: number): Promise<SmallDisk> {
  const directory = await mkdtemp(join(tmpdir(), "weir-disk-"));
  const mounted = spawnSync("mount", ["-t", "tmpfs", "-o", `size=${mib}m,mode=700`, "tmpfs", directory]);
  onTestFinished(async () => {
    // Lazily, because a killed broker may hold its files for another moment.
    if (mounted.status === 0) spawnSync("umount", ["--lazy", directory]);
    await rmdir(directory);
  });
  skip(mounted.status !== 0, "mounting a tmpfs needs root on Linux");
  const filler = join(directory, "filler");
  return {
    directory,
    fill: () => expect(writeFile(filler, Buffer.alloc((mib + 1) << 20))).rejects.toThrow("ENOSPC"),
    free: () => rm(filler),
  };
}
