import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bundle } from "./bundle.ts";
import { scratchTree } from "./scratch-tree.fixture.ts";

const SOURCES = {
  "package.json": { type: "module" },
  "cli/src/main.ts": 'if (process.argv[2] === "demo") await import("../../examples/demo.ts");',
  "examples/demo.ts": 'import { name } from "weir"; console.log("demo of", name);',
  "libs/sdk/src/index.ts": 'export const name: string = "the SDK";',
  "libs/sdk/src/testing/index.ts": 'export { name } from "../index.ts";',
};

const output = (command: string, ...args: string[]) => execFileSync(command, args, { encoding: "utf8" });

test("the command is executable and loads a command's code only when it runs", async () => {
  const root = scratchTree(SOURCES);
  await bundle(root);
  expect(output(join(root, "dist/weir.js"))).toBe("");
  expect(output(join(root, "dist/weir.js"), "demo")).toBe("demo of the SDK\n");
  expect(output(process.execPath, join(root, "dist/index.js"), "demo")).toBe("");
});

test("bundling again keeps the chunks that a running command may still load", async () => {
  const root = scratchTree(SOURCES);
  const earlier = await bundle(root);
  writeFileSync(join(root, "examples/demo.ts"), 'console.log("changed");');
  await Promise.all([bundle(root), bundle(root)]);
  expect(earlier.filter((name) => !existsSync(join(root, "dist", name)))).toEqual([]);
  expect(output(join(root, "dist/weir.js"), "demo")).toBe("changed\n");
});
