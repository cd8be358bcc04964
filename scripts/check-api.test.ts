import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { protoProblem, updateProtoBaseline } from "./api/protos.ts";
import { sdkTypesProblem, updateSdkTypes } from "./api/sdk-types.ts";
import { scratchTree } from "./scratch-tree.fixture.ts";

test("a new proto field passes, and a renumbered one fails", () => {
  const proto = (fields) => `syntax = "proto3"; package a.v1; message A { ${fields} }`;
  const root = scratchTree({
    "buf.yaml": "version: v2",
    "a.proto": proto("string id = 1;"),
    "api/.keep": "",
  });
  updateProtoBaseline(root);
  writeFileSync(join(root, "a.proto"), proto("string id = 1; string more = 2;"));
  expect(protoProblem(root)).toBeUndefined();
  writeFileSync(join(root, "a.proto"), proto("string id = 2;"));
  expect(protoProblem(root)).toMatch(/"id".*deleted.*npm run update-proto-baseline/s);
});

test("a change deep in an exported type fails, and a reworded comment is no part of it", async () => {
  const options = (comment, type) => `/** ${comment} */\nexport interface Options { size: ${type} }\n`;
  const root = scratchTree({
    "api/.keep": "",
    "libs/sdk/tsconfig.json": { compilerOptions: { module: "nodenext", lib: ["es5"], types: [] } },
    "libs/sdk/src/browser/index.ts": "export type Speaker = string;",
    "libs/sdk/src/browser/tsconfig.json": {
      compilerOptions: { module: "nodenext", lib: ["es5"], types: [] },
    },
    "libs/sdk/src/options.ts": options("before", "number"),
    "libs/sdk/src/index.ts": 'export type { Options } from "./options.js";',
    "libs/sdk/src/testing/index.ts": "export type Outcome = string;",
  });
  await updateSdkTypes(root);
  writeFileSync(join(root, "libs/sdk/src/options.ts"), options("after", "string"));
  const problem = await sdkTypesProblem(root);
  expect(problem).toMatch(/- +size: number;\n\+ +size: string;.*npm run update-sdk-types/s);
  expect(problem).not.toContain("after");
});
