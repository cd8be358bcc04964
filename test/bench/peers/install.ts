import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { join } from "node:path";

export type Peer = "restate" | "bullmq";

const FOLDER = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "weir", "bench-peers");
const PLATFORM = `${process.platform}-${process.arch}`;

const PACKAGES: Record<Peer, Record<string, string>> = {
  restate: {
    "@restatedev/restate-server": "1.8.1",
    "@restatedev/restate-sdk": "1.17.2",
    // The SDK needs Node 22 or later. This is the binary that the `node` package's install script would fetch.
    [`node-${PLATFORM}`]: "24.9.0",
  },
  bullmq: { bullmq: "6.7.12", ioredis: "5.11.1" },
};

export const RESTATE_SERVER: string = installed(`@restatedev/restate-server-${PLATFORM}/bin/restate-server`);
export const RESTATE_NODE: string = installed(`node-${PLATFORM}/bin/node`);

/** Loads a package from the peers' folder. They are no dependencies of Weir, so their callers declare the types. */
export const requirePeer: NodeJS.Require = createRequire(join(FOLDER, "package.json"));

export function versionsOf(peer: Peer): Record<string, string> {
  return PACKAGES[peer];
}

export function installPeers(peers: readonly Peer[]): void {
  if (peers.includes("bullmq")) redisVersion();
  const missing = peers
    .flatMap((peer) => Object.entries(PACKAGES[peer]))
    .filter(([name, version]) => installedVersion(name) !== version)
    .map(([name, version]) => `${name}@${version}`);
  if (missing.length === 0) return;
  console.error(`Installing ${missing.join(", ")} in ${FOLDER}`);
  mkdirSync(FOLDER, { recursive: true });
  const flags = ["--prefix", FOLDER, "--ignore-scripts", "--save-exact", "--no-audit", "--no-fund"];
  // Standard output is kept for the figures.
  execFileSync("npm", ["install", ...flags, ...missing], { cwd: FOLDER, stdio: ["ignore", 2, 2] });
}

export function redisVersion(): string {
  try {
    return (
      /v=(\S+)/.exec(execFileSync("redis-server", ["--version"], { encoding: "utf8" }))?.[1] ?? "unknown"
    );
  } catch (cause) {
    throw new Error("BullMQ needs Redis. On Debian, install it with: apt-get install redis-server", {
      cause,
    });
  }
}

function installed(path: string): string {
  return join(FOLDER, "node_modules", path);
}

function installedVersion(name: string): string | undefined {
  const manifest = installed(`${name}/package.json`);
  if (!existsSync(manifest)) return undefined;
  // Node's has a "v" in front.
  return JSON.parse(readFileSync(manifest, "utf8")).version.replace(/^v/, "");
}
