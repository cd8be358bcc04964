import { randomUUID } from "node:crypto";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build, type Plugin } from "esbuild";
import { isExternal, SDK_ENTRIES } from "./specifier.ts";

/** Built together, so that "weir" and "weir/testing" share the chunk that knows the current turn. */
const ENTRIES = { weir: "cli/src/main.ts", ...SDK_ENTRIES };
const SHEBANG = "#!/usr/bin/env node\n";

/**
 * Bundles the command and the SDK into `root`/dist and returns the file names. A running Weir may still
 * load its chunks meanwhile: they are named by content, each file appears whole, and none is deleted.
 */
export async function bundle(root: string): Promise<string[]> {
  const outdir = join(root, "dist");
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: ENTRIES,
    outdir,
    // Flat, so that "../examples" means the same from every chunk.
    chunkNames: "[name]-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    plugins: [workspaceOnly(root)],
    write: false,
    logLevel: "warning",
  });
  const files = outputFiles.map(({ path, text }) => ({ name: basename(path), text }));
  const isEntry = (name: string): number => Number(Object.hasOwn(ENTRIES, basename(name, ".js")));

  await mkdir(outdir, { recursive: true });
  // Entries go last, so that they never name a chunk that is not there yet.
  for (const { name, text } of files.toSorted((a, b) => isEntry(a.name) - isEntry(b.name))) {
    const executable = name === "weir.js";
    const draft = join(outdir, `.${randomUUID()}`);
    const content = executable && !text.startsWith("#!") ? SHEBANG + text : text;
    await writeFile(draft, content, { mode: executable ? 0o755 : 0o644 });
    await rename(draft, join(outdir, name));
  }
  return files.map((file) => file.name);
}

function workspaceOnly(root: string): Plugin {
  return {
    name: "workspace-only",
    setup(plugin): void {
      plugin.onResolve({ filter: /^weir$/ }, () => ({ path: join(root, SDK_ENTRIES.index) }));
      plugin.onResolve({ filter: /^weir\/testing$/ }, () => ({ path: join(root, SDK_ENTRIES.testing) }));
      plugin.onResolve({ filter: /^[^.]/ }, ({ path, kind }) =>
        kind !== "entry-point" && isExternal(path) ? { external: true } : undefined,
      );
    },
  };
}
