import { mkdir, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import { printable } from "../output/printable.ts";
import { shellLine } from "../output/shell-line.ts";
import { starterFiles } from "../starter/files.ts";
import { sourceOfWeir } from "../starter/source-of-weir.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description(
      "Write a small working project: a Story, an engram and a stream step. No file is overwritten.",
    )
    .argument("[dir]", "where to write it", parseName, ".")
    .action(init);
  addExamples(command, ["weir init hello"]);
}

async function init(directory: string): Promise<void> {
  await mkdir(directory, { recursive: true }).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`${directory} cannot be made a directory (${error.code}). Choose another.`);
  });
  // Relative to the bundle in dist/.
  const source = sourceOfWeir(resolve(fileURLToPath(new URL("..", import.meta.url))));
  const kept: string[] = [];
  for (const [name, content] of Object.entries(starterFiles(source))) {
    const path = join(directory, name);
    const written = await writeNew(path, content);
    if (!written) kept.push(name);
    console.log(printable(written ? `Wrote ${path}` : `Kept ${path}, which exists already`));
  }
  const ownManifest = kept.includes("package.json");
  const install = source ? ["npm install"] : ["npm install /path/to/weir.tgz"];
  const next = [
    ...(resolve(directory) === process.cwd() ? [] : [shellLine(["cd", directory])]),
    ...(ownManifest ? ["# with Weir installed in this project:"] : install),
    ownManifest ? "npx weir dev story.yaml" : "npm run dev",
    `${ownManifest ? "node main.mjs" : "npm start"}    # in a second terminal`,
  ];
  console.log(["", "Next:", ...next.map((line) => `  ${printable(line)}`)].join("\n"));
}

/** False if something of that name exists, a dangling link included. */
function writeNew(path: string, content: string): Promise<boolean> {
  return writeFile(path, content, { flag: "wx" }).then(
    () => true,
    (error: NodeJS.ErrnoException) => {
      if (error.code === "EEXIST") return false;
      throw new Error(`${path} cannot be written (${error.code}).`);
    },
  );
}
