import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { writeSecretFiles } from "./secret-files.ts";

let home;
let warnings;
beforeEach(() => {
  home = mkdtempSync(join(tmpdir(), "weir-home-"));
  warnings = [];
});
afterEach(() => rmSync(home, { recursive: true }));

const provide = (value, target) =>
  writeSecretFiles([{ key: "KEY", type: "file", target }], { KEY: value }, home, (line) =>
    warnings.push(line),
  );

test("a file that two agents use goes with the second", () => {
  const [first, second] = [provide("a", "~/key"), provide("a", "~/key")];
  first.remove();
  expect(readFileSync(join(home, "key"), "utf8")).toBe("a");
  second.remove();
  expect([readdirSync(home), warnings]).toEqual([[], []]);
});

test("a file that a killed agent left is replaced, and the user's own is not", () => {
  mkdirSync(join(home, "key.weir-agents"));
  writeFileSync(join(home, "key.weir-agents", `${spawnSync("true").pid}-gone`), "");
  for (const name of ["key", "mine"]) writeFileSync(join(home, name), "old");
  provide("new", "~/key");
  provide("new", "~/mine").remove();
  expect(["key", "mine"].map((name) => readFileSync(join(home, name), "utf8"))).toEqual(["new", "old"]);
  expect(warnings).toEqual([expect.stringContaining("mine exists with other content")]);
});

test("a path that names no file yet stays as it is, and a target that cannot be written stops nothing", () => {
  expect(provide(join(home, "fetched-later")).env).toEqual({});
  writeFileSync(join(home, "file"), "");
  provide("a", "~/file/key");
  expect(warnings).toEqual([
    expect.stringContaining("looks like a path"),
    expect.stringContaining("Cannot write the secret KEY"),
  ]);
});
