import { randomUUID } from "node:crypto";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { build } from "esbuild";
import { BROWSER_ENTRY } from "./specifier.ts";

const FILE = "browser.js";

/** Builds `weir/browser` as one file that imports nothing, so a page needs no bundler. Returns its name in dist/. */
export async function bundleBrowser(root: string): Promise<string> {
  const outdir = join(root, "dist");
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [BROWSER_ENTRY],
    bundle: true,
    minify: true,
    format: "esm",
    // This applies the `browser` fields of our packages, and makes an import of Node an error.
    platform: "browser",
    target: "es2022",
    write: false,
    logLevel: "warning",
  });
  await mkdir(outdir, { recursive: true });
  // A running demo must never serve half a file.
  const draft = join(outdir, `.${randomUUID()}`);
  await writeFile(draft, outputFiles.map(({ text }) => text).join(""));
  await rename(draft, join(outdir, FILE));
  return FILE;
}
