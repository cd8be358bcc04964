import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "../../scripts/install.js";

const NEEDED = [
  "/usr/bin/espeak-ng",
  "/usr/bin/pocketsphinx_batch",
  "/usr/share/pocketsphinx/model/en-us",
  "/usr/share/pocketsphinx/test/data",
];

/** Installs each example's dependencies in its folder, as its README says. */
export async function setup(): Promise<void> {
  const missing = NEEDED.find((path) => !existsSync(path));
  if (missing) {
    const packages = "espeak-ng pocketsphinx pocketsphinx-en-us pocketsphinx-testdata";
    throw new Error(`${missing} is missing. On Debian: apt-get install ${packages}`);
  }
  const install = ["install", "--include=dev", "--prefer-offline", "--no-audit", "--no-fund"];
  for (const example of ["voice-agent", "phone"])
    await promisify(execFile)("npm", install, { cwd: join(ROOT, "examples", example) });
}
