import { mkdir, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import { printable } from "../output/printable.ts";
import { shellLine } from "../output/shell-line.ts";
import { PACKAGES, SCRIPTS, starterFiles } from "../starter/files.ts";
import { sourceOfWeir } from "../starter/source-of-weir.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command
    .description(
      "Write a small TypeScript project that takes any number of calls: a Story, a worker and a caller. No file is overwritten.",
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
  const next = [
    ...(resolve(directory) === process.cwd() ? [] : [shellLine(["cd", directory])]),
    ...nextSteps(source, kept.includes("package.json")),
  ];
  console.log(["", "Next:", ...next.map((line) => `  ${printable(line)}`)].join("\n"));
}

/** A package.json that was kept has neither the starter's packages nor its scripts. */
function nextSteps(source: string | undefined, ownManifest: boolean): string[] {
  const install = ownManifest
    ? [
        "# with Weir installed in this project:",
        `npm install ${specifiers(PACKAGES.dependencies)}`,
        `npm install --save-dev ${specifiers(PACKAGES.devDependencies)}`,
      ]
    : [source ? "npm install" : "npm install /path/to/weir.tgz"];
  const [server, worker, calls] = ownManifest
    ? [`npx ${SCRIPTS.dev}`, SCRIPTS.start, `${SCRIPTS.call} 2`]
    : ["npm run dev", "npm start", "npm run call -- 2"];
  // Comments have their own lines, because zsh passes a pasted one on as arguments.
  return [
    ...install,
    server,
    "# the worker, in a second terminal:",
    worker,
    "# two calls at once, in a third:",
    calls,
  ];
}

function specifiers(versions: Record<string, string>): string {
  return shellLine(Object.entries(versions).map(([name, version]) => `${name}@${version}`));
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
