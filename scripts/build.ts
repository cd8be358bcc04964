import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { bundle } from "./bundle.ts";
import { bundleBrowser } from "./bundle-browser.ts";
import { bundleConsole } from "./bundle-console.ts";
import { ROOT } from "./install.js";

// --quick makes only what it takes to run: no types, and the files of earlier builds stay.
const { quick } = parseArgs({ options: { quick: { type: "boolean" } } }).values;

const built = (await Promise.all([bundle(ROOT), bundleBrowser(ROOT), bundleConsole(ROOT)])).flat();
if (!quick) {
  // Loading the compiler takes longer than the whole quick build.
  const { bundleTypes } = await import("./bundle-types.ts");
  built.push(...(await bundleTypes(ROOT)));
  for (const name of await readdir(join(ROOT, "dist"))) {
    if (!built.includes(name)) await rm(join(ROOT, "dist", name), { recursive: true, force: true });
  }
}
