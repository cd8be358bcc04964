import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { rollUpTypes, TYPES_PACKAGES, type TypesPackage } from "../bundle-types.ts";

const SNAPSHOT = "api/sdk-types.txt";

/** The declarations of `weir`, `weir/testing` and `weir/browser`, without comments, so that rewording one is no change. */
async function declarations(root: string): Promise<string> {
  return (await Promise.all(TYPES_PACKAGES.map((each) => declarationsOf(root, each)))).join("\n");
}

async function declarationsOf(root: string, typesPackage: TypesPackage): Promise<string> {
  const types = await rollUpTypes(root, typesPackage);
  try {
    const { output } = await types.generate({ entryFileNames: "[name].d.ts", chunkFileNames: "shared.d.ts" });
    const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
    return output
      .filter((file) => file.type === "chunk")
      .map(({ fileName, code }) => {
        const source = ts.createSourceFile(fileName, code, ts.ScriptTarget.Latest);
        return `// ${fileName}\n${printer.printFile(source)}`;
      })
      .join("\n");
  } finally {
    await types.close();
  }
}

export async function updateSdkTypes(root: string): Promise<void> {
  writeFileSync(join(root, SNAPSHOT), await declarations(root));
}

/** How the SDK's exported types differ from their snapshot, if they do. */
export async function sdkTypesProblem(root: string): Promise<string | undefined> {
  const input = await declarations(root);
  const { status, stdout, stderr, error } = spawnSync("diff", ["-u", SNAPSHOT, "-"], {
    cwd: root,
    input,
    encoding: "utf8",
  });
  if (status === 0) return undefined;
  const difference = error ? `${error.message}\n` : stdout + stderr;
  return `${difference}The SDK's types differ from ${SNAPSHOT}. If that is meant, run: npm run update-sdk-types`;
}
