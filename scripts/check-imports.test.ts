import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { findViolations } from "./imports/rules.ts";
import { readWorkspace } from "./imports/workspace.ts";
import { ROOT } from "./install.js";
import { scratchTree } from "./scratch-tree.fixture.ts";

const manifest = (name: string, ...needs: string[]) => ({
  name: `@weir/${name}`,
  dependencies: Object.fromEntries(needs.map((need) => [`@weir/${need}`, "*"])),
});

const SOUND = {
  "package.json": { name: "weir", dependencies: { zod: "4", "@nats-io/kv": "3" } },
  "cli/package.json": manifest("cli", "hub"),
  "cli/src/main.ts": 'import "@weir/hub"; await import("../../examples/call/main.ts");',
  "services/hub/package.json": manifest("hub", "broker", "store"),
  "services/hub/src/index.ts": 'import "@weir/broker"; // import "@weir/store"',
  "services/hub/src/index.test.ts": 'import "vitest"; import "#launcher"; import "@weir/sdk";',
  "services/store/package.json": manifest("store"),
  "libs/broker/package.json": manifest("broker", "tasks"),
  "libs/broker/src/index.ts": 'import "@nats-io/kv"; import "@weir/tasks";',
  "libs/sdk/package.json": manifest("sdk", "tasks", "broker"),
  "libs/sdk/src/index.ts": 'import "@weir/tasks"; import "./weir.ts";',
  "libs/tasks/package.json": manifest("tasks", "sdk"),
  "examples/call/main.ts": 'import "weir"; import "weir/testing"; import "node:fs"; import "zod/mini";',
};

const check = (files: Record<string, string>) =>
  findViolations(readWorkspace(scratchTree({ ...SOUND, ...files })));

test("a workspace whose imports point one way passes", () => {
  expect(check({})).toEqual([]);
});

test("only the console, which is bundled whole, may import a development dependency", () => {
  const violations = check({
    "package.json": JSON.stringify({ ...SOUND["package.json"], devDependencies: { react: "19" } }),
    "services/console/package.json": JSON.stringify(manifest("console")),
    "services/console/src/main.tsx": 'import "react";',
    "services/hub/src/page.ts": 'import "react";',
  });
  expect(violations).toEqual([expect.stringContaining("services/hub/src/page.ts")]);
});

test("an example with its own package.json may import only what that declares", () => {
  const violations = check({
    "examples/own/package.json": JSON.stringify({ name: "own", dependencies: { openai: "6" } }),
    "examples/own/main.ts": 'import "weir"; import "openai";\nimport "zod";',
  });
  expect(violations).toEqual([expect.stringContaining('examples/own/main.ts:2: "zod" is not declared')]);
});

test.each([
  ["values", 'import { a } from "../a.ts";'],
  ["types", 'import type { A } from "../a.ts";'],
  ["an inline type", 'type A = import("../a.ts").A;'],
  ["a re-export", 'export type { A } from "../a.ts";'],
  ["a lazy import", 'await import("../a.ts");'],
])("files that import each other in a circle are refused, also through %s", (_, closing) => {
  const violations = check({
    "libs/tasks/src/a.ts": 'import "./b.ts";',
    "libs/tasks/src/b.ts": 'import "./deep/c.ts";',
    "libs/tasks/src/deep/c.ts": closing,
  });
  expect(violations).toEqual([expect.stringContaining("src/a.ts -> src/b.ts -> src/deep/c.ts -> src/a.ts")]);
});

test("two ways to one file are no circle", () => {
  const violations = check({
    "libs/tasks/src/a.ts": 'import "./b.ts"; import "./c.ts";',
    "libs/tasks/src/b.ts": 'import "./c.ts";',
    "libs/tasks/src/c.ts": 'import "./d.ts";',
  });
  expect(violations).toEqual([]);
});

test.each([
  ["a service importing another", "services/hub", 'import "@weir/store";', "is another service"],
  ["a service importing the cli", "services/hub", 'export * as cli from "@weir/cli";', "wrong way"],
  ["a lib importing a service's type", "libs/broker", 'type T = import("@weir/store").T;', "wrong way"],
  ["the SDK loading a service lazily", "libs/sdk", 'await import("@weir/store");', "wrong way"],
  ["an example importing a lib", "examples", 'import "@weir/sdk";', "is not public"],
  ["an example reaching out by path", "examples", 'import "../../libs/sdk/src/index.ts";', "leaves examples"],
  ["a lib reaching an example", "libs/sdk", 'import "../../../examples/call/main.ts";', "leaves libs/sdk"],
  ["the cli reaching a lib by path", "cli", 'import "../../libs/sdk/src/index.ts";', "leaves cli"],
  ["an undeclared workspace package", "cli", 'import type { T } from "@weir/tasks";', "is not declared"],
  ["a package that users do not get", "cli", 'import "vitest";', "is not installed for users"],
  ["source importing the test launcher", "cli", 'import "#launcher";', "is not a package"],
  ["a cycle between libs", "libs/tasks", 'import "@weir/sdk";', "@weir/sdk -> @weir/tasks -> @weir/sdk"],
  ["the SDK importing the broker", "libs/sdk", 'import "@weir/broker";', "is server code"],
  ["the SDK reaching NATS through a lib", "libs/tasks", 'import "@nats-io/kv";', "@weir/sdk -> @weir/tasks"],
])("%s is reported with its file and line", (_what, directory, code, problem) => {
  const file = `${directory}/src/bad.ts`;
  const here = check({ [file]: `\n${code}` }).filter((violation) => violation.startsWith(`${file}:2: `));
  expect(here).toContainEqual(expect.stringContaining(problem));
});

test("the command exits 1 on a violation, and 0 without one", () => {
  const run = (root: string) =>
    spawnSync(process.execPath, ["--import", "tsx", "scripts/check-imports.ts", root], {
      cwd: ROOT,
      encoding: "utf8",
    });
  expect(run(scratchTree(SOUND)).status).toBe(0);
  expect(run(scratchTree({ ...SOUND, "services/hub/src/a.ts": 'import "@weir/store";' }))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("services/hub/src/a.ts:1"),
  });
});
