import type { TestProject } from "vitest/node";
import { bundle } from "./bundle.ts";
import { bundleBrowser } from "./bundle-browser.ts";
import { ROOT } from "./install.js";

/** Whole-system tests run dist/weir.js and dist/browser.js, which must match the source. */
export async function setup(project: TestProject): Promise<void> {
  await Promise.all([bundle(ROOT), bundleBrowser(ROOT)]);
  project.onTestsRerun(async () => {
    await Promise.all([bundle(ROOT), bundleBrowser(ROOT)]);
  });
}
