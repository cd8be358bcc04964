import { join } from "node:path";
import { type RollupBuild, rollup } from "rollup";
import { dts } from "rollup-plugin-dts";
import ts from "typescript";
import { BROWSER_ENTRY, isExternal, SDK_ENTRIES } from "./specifier.ts";

export interface TypesPackage {
  entries: Record<string, string>;
  tsconfig: string;
}

/** Rolled up apart, or the types for Node would import the browser's, and with them need the DOM's. */
export const TYPES_PACKAGES: readonly TypesPackage[] = [
  { entries: SDK_ENTRIES, tsconfig: "libs/sdk/tsconfig.json" },
  { entries: { browser: BROWSER_ENTRY }, tsconfig: "libs/sdk/src/browser/tsconfig.json" },
];

/** The declarations that `entries` export, with those of our own packages inlined. The caller closes it. */
export function rollUpTypes(root: string, { entries, tsconfig }: TypesPackage): Promise<RollupBuild> {
  return rollup({
    input: Object.fromEntries(Object.entries(entries).map(([name, path]) => [name, join(root, path)])),
    external: isExternal,
    // Drops the imports that only private code needed, and with them their demands on the user's setup.
    treeshake: { moduleSideEffects: false },
    plugins: [
      dts({
        respectExternal: true,
        tsconfig: join(root, tsconfig),
        // The plugin's defaults ignore "exports" and take a linked workspace package for a third party's.
        compilerOptions: { moduleResolution: ts.ModuleResolutionKind.NodeNext, preserveSymlinks: false },
      }),
    ],
    onwarn(warning, warn): void {
      if (warning.code === "UNRESOLVED_IMPORT") throw new Error(warning.message);
      if (warning.code !== "UNUSED_EXTERNAL_IMPORT") warn(warning);
    },
  });
}

/** Writes the SDK's types whole, since users have no @weir/* packages. Returns the files' names in dist/. */
export async function bundleTypes(root: string): Promise<string[]> {
  return (await Promise.all(TYPES_PACKAGES.map((each) => writeTypes(root, each)))).flat();
}

async function writeTypes(root: string, typesPackage: TypesPackage): Promise<string[]> {
  const types = await rollUpTypes(root, typesPackage);
  try {
    // Symbol.asyncDispose must be known, whatever `lib` the user compiles with.
    const { output } = await types.write({
      dir: join(root, "dist"),
      entryFileNames: "[name].d.ts",
      chunkFileNames: "types-[hash].d.ts",
      banner: '/// <reference lib="esnext.disposable" />',
    });
    return output.map(({ fileName }) => fileName);
  } finally {
    await types.close();
  }
}
