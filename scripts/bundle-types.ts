import { join } from "node:path";
import { rollup } from "rollup";
import { dts } from "rollup-plugin-dts";
import ts from "typescript";
import { isExternal, SDK_ENTRY } from "./specifier.ts";

/** Writes the SDK's types as one file, since users have no @weir/* packages. Returns its name in dist/. */
export async function bundleTypes(root: string): Promise<string> {
  const name = "index.d.ts";
  const types = await rollup({
    input: join(root, SDK_ENTRY),
    external: isExternal,
    // Drops the imports that only private code needed, and with them their demands on the user's setup.
    treeshake: { moduleSideEffects: false },
    plugins: [
      dts({
        respectExternal: true,
        tsconfig: join(root, "libs/sdk/tsconfig.json"),
        // The plugin's defaults ignore "exports" and take a linked workspace package for a third party's.
        compilerOptions: { moduleResolution: ts.ModuleResolutionKind.NodeNext, preserveSymlinks: false },
      }),
    ],
    onwarn(warning, warn): void {
      if (warning.code === "UNRESOLVED_IMPORT") throw new Error(warning.message);
      if (warning.code !== "UNUSED_EXTERNAL_IMPORT") warn(warning);
    },
  });
  try {
    // Symbol.asyncDispose must be known, whatever `lib` the user compiles with.
    await types.write({
      file: join(root, "dist", name),
      banner: '/// <reference lib="esnext.disposable" />',
    });
  } finally {
    await types.close();
  }
  return name;
}
