import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { z } from "zod";

const dependencies = z.object({ weir: z.string().optional() }).optional();
const manifestSchema = z.object({ dependencies, devDependencies: dependencies });

/**
 * Where npm can get the Weir that is at `root`: that clone, or wherever its project got it from.
 * Never a version, which would fetch whatever has this name on a registry.
 */
export function sourceOfWeir(root: string): string | undefined {
  if (basename(dirname(root)) !== "node_modules") return `file:${root}`;
  const project = resolve(root, "../..");
  const path = join(project, "package.json");
  if (!existsSync(path)) return undefined;
  const { data } = manifestSchema.safeParse(JSON.parse(readFileSync(path, "utf8")));
  const source = data?.dependencies?.weir ?? data?.devDependencies?.weir;
  if (source?.startsWith("file:")) return `file:${resolve(project, source.slice("file:".length))}`;
  return source?.includes("/") ? source : undefined;
}
