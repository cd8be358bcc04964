import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { transform } from "esbuild";
import { expect, test } from "vitest";
import { ROOT } from "./install.js";

const NODE_GLOBALS = ["Buffer", "process", "global", "require", "setImmediate", "__dirname"];
const bundle = readFileSync(join(ROOT, "dist/browser.js"), "utf8");

test("weir/browser imports nothing, and needs none of Node's globals", async () => {
  // A definition replaces a name only where it means the global.
  const define = Object.fromEntries(NODE_GLOBALS.map((name) => [name, `NODE_GLOBAL_${name}`]));
  const { code } = await transform(bundle, { define });
  // The protobuf library reads one variable, after it has checked that there is a `process`.
  expect(code.match(/.*NODE_GLOBAL_.*|^import\b.*|\bimport\(.*/gm)).toEqual([
    expect.stringMatching(/typeof NODE_GLOBAL_process != "object" .*BUF_BIGINT_DISABLE/),
  ]);
});

test("weir/browser stays small", () => {
  expect(gzipSync(bundle).length).toBeLessThan(70_000);
});
