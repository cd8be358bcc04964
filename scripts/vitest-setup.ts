import type { TestProject } from "vitest/node";
import { bundle } from "./bundle.ts";
import { ROOT } from "./install.js";

/** Whole-system tests run dist/weir.js, which must match the source. */
export async function setup(project: TestProject): Promise<void> {
  await bundle(ROOT);
  project.onTestsRerun(async () => {
    await bundle(ROOT);
  });
}
