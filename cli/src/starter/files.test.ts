import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "#launcher";
import { PACKAGES } from "./files.ts";

test("a new project gets the versions that Weir is tested with", () => {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  expect({ ...dependencies, ...devDependencies }).toMatchObject({
    ...PACKAGES.dependencies,
    ...PACKAGES.devDependencies,
  });
});
