import { copyFile, symlink } from "node:fs/promises";
import { join } from "node:path";
import { build } from "esbuild";
import { isExternal } from "../../scripts/specifier.ts";
import { ROOT } from "../launcher/process.ts";

export interface Bundle {
  weir: string;
  client: string;
}

/** Builds the command and the client into `directory`, so that every restart in a run is of the same code. */
export async function buildPrivateBundle(directory: string): Promise<Bundle> {
  const outdir = join(directory, "dist");
  await symlink(join(ROOT, "node_modules"), join(directory, "node_modules"));
  await copyFile(join(ROOT, "package.json"), join(directory, "package.json"));
  await build({
    absWorkingDir: ROOT,
    entryPoints: { weir: "cli/src/main.ts", client: "test/faults/client.fixture.ts" },
    outdir,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    alias: { weir: "@weir/sdk" },
    plugins: [
      {
        name: "workspace-only",
        setup(plugin): void {
          plugin.onResolve({ filter: /^[^.]/ }, ({ path, kind }) =>
            kind !== "entry-point" && path !== "weir" && isExternal(path) ? { external: true } : undefined,
          );
        },
      },
    ],
  });
  return { weir: join(outdir, "weir.js"), client: join(outdir, "client.js") };
}
