import { randomUUID } from "node:crypto";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";

const DIRECTORY = "console";

/** Builds the page that the gateway serves, libraries included. Returns its directory's name in dist/. */
export async function bundleConsole(root: string): Promise<string> {
  const outdir = join(root, "dist", DIRECTORY);
  const { outputFiles } = await build({
    absWorkingDir: join(root, "services/console"),
    entryPoints: ["src/main.tsx", "src/styles/style.css", "static/index.html", "static/icon.svg"],
    entryNames: "[name]",
    loader: { ".html": "copy", ".svg": "copy" },
    outdir,
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2023",
    write: false,
    logLevel: "warning",
  });
  await mkdir(outdir, { recursive: true });
  for (const { path, contents } of outputFiles) {
    // A running gateway must never read half a file.
    const draft = join(outdir, `.${randomUUID()}`);
    await writeFile(draft, contents);
    await rename(draft, join(outdir, basename(path)));
  }
  return DIRECTORY;
}
