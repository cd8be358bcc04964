// Prints the path of the newest nats-server of a release line, for WEIR_NATS_SERVER. The first call builds it with Go.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { cacheDirectory } from "@weir/nats-server";

const VERSIONS: ReadonlyMap<string, string> = new Map([
  ["2.14", "2.14.10"],
  ["2.15", "2.15.3"],
]);
const SERVER_MODULE = "github.com/nats-io/nats-server/v2";
/** The minor version of Go that these servers need, and the toolchain that is fetched for an older Go. */
const OLDEST_GO = 26;
const TOOLCHAIN = "go1.26.8";

function run(program: string, args: string[], cwd: string, env: NodeJS.ProcessEnv = {}): string {
  return execFileSync(program, args, {
    cwd,
    env: { ...process.env, ...env },
    encoding: "utf8",
    stdio: ["ignore", "pipe", "inherit"],
  }).trim();
}

/** Debian 12's Go is too old even to switch toolchains by itself, but it can download one as a module. */
function newEnoughGo(draft: string): string {
  const [version = "", os, arch] = run("go", ["env", "GOVERSION", "GOHOSTOS", "GOHOSTARCH"], draft).split(
    "\n",
  );
  if (Number(/^go1\.(\d+)/.exec(version)?.[1]) >= OLDEST_GO) return "go";
  const toolchain = `golang.org/toolchain@v0.0.1-${TOOLCHAIN}.${os}-${arch}`;
  const { Dir }: { Dir: string } = JSON.parse(run("go", ["mod", "download", "-json", toolchain], draft));
  const root = join(draft, "go");
  run("cp", ["-R", Dir, root], draft);
  // A module's files are neither executable nor writable.
  run("chmod", ["-R", "u+wx", root], draft);
  return join(root, "bin/go");
}

function build(version: string, target: string): void {
  mkdirSync(cacheDirectory(process), { recursive: true, mode: 0o700 });
  const draft = mkdtempSync(`${target}.draft-`);
  try {
    const env = { GOBIN: draft, GOROOT: "", CGO_ENABLED: "0" };
    run(newEnoughGo(draft), ["install", `${SERVER_MODULE}@v${version}`], draft, env);
    // A rename is atomic, so no process ever runs half a file.
    renameSync(join(draft, "nats-server"), target);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

try {
  const version = VERSIONS.get(process.argv[2] ?? "");
  if (!version) throw new Error(`Name a release line of NATS: ${[...VERSIONS.keys()].join(" or ")}.`);
  const path = join(cacheDirectory(process), `test-server-${version}`);
  if (!existsSync(path)) build(version, path);
  console.log(path);
} catch (error) {
  if (!(error instanceof Error)) throw error;
  const noGo = "code" in error && error.code === "ENOENT" && "path" in error && error.path === "go";
  console.error(noGo ? "Building nats-server needs Go on PATH. Plain `npm test` does not." : error.message);
  process.exitCode = 1;
}
