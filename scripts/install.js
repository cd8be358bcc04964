// Runs before anything is installed, so it is plain JavaScript and imports only from Node.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** @typedef {{ version?: string, optional?: boolean, link?: boolean }} LockedPackage */

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const INSTALL = [
  // Unlike `npm ci`, this keeps what is already there. It follows the lock file and leaves it as it is.
  ...["install", "--no-save", "--package-lock=true"],
  // The build needs these, whatever NODE_ENV says.
  ...["--include=dev", "--include=optional"],
  // No dependency needs its install script.
  "--ignore-scripts",
  // The npm that started this script passes its own flags down.
  ...["--global=false", "--dry-run=false"],
  ...["--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"],
];

/**
 * Brings node_modules in line with package-lock.json, if it is not.
 * @returns {void}
 */
export function installMissing() {
  requireNode();
  if (isInstalled(ROOT)) return;
  console.error("Installing dependencies...");
  runOrExit("npm", INSTALL);
}

/**
 * @param {string} root
 * @returns {boolean}
 */
export function isInstalled(root) {
  /** @type {{ packages: Record<string, LockedPackage> }} */
  const lock = JSON.parse(readFileSync(join(root, "package-lock.json"), "utf8"));
  return Object.entries(lock.packages).every(([path, locked]) => {
    if (!path.includes("node_modules/")) return true;
    const manifest = join(root, path, "package.json");
    if (!existsSync(manifest)) return locked.optional === true;
    return locked.link === true || JSON.parse(readFileSync(manifest, "utf8")).version === locked.version;
  });
}

/**
 * Runs a step of the bootstrap. Its output goes to standard error, since `npm pack --json` owns the other.
 * @param {string} command
 * @param {readonly string[]} args
 * @returns {void}
 */
export function runOrExit(command, args) {
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: ["ignore", 2, 2] });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** @returns {void} */
function requireNode() {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  if (major > 20 || (major === 20 && minor >= 19)) return;
  console.error(`Weir needs Node 20.19 or later, and this is ${process.versions.node}.`);
  process.exit(1);
}
