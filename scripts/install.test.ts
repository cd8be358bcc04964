import { expect, test } from "vitest";
import { isInstalled } from "./install.js";
import { scratchTree } from "./scratch-tree.fixture.ts";

const lock = {
  "package-lock.json": {
    packages: {
      "": { version: "0.1.0" },
      "node_modules/zod": { version: "4.0.0" },
      "node_modules/for-another-platform": { version: "1.0.0", optional: true },
    },
  },
};

test("a fresh clone needs an install", () => {
  expect(isInstalled(scratchTree(lock))).toBe(false);
});

test("a package at another version than the lock file's needs an install", () => {
  expect(isInstalled(scratchTree({ ...lock, "node_modules/zod/package.json": { version: "3.0.0" } }))).toBe(
    false,
  );
});

test("an optional package that npm skipped needs no install", () => {
  expect(isInstalled(scratchTree({ ...lock, "node_modules/zod/package.json": { version: "4.0.0" } }))).toBe(
    true,
  );
});
