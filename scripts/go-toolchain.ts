import { execFileSync } from "node:child_process";
import { join } from "node:path";

/** The minor version of Go that NATS and the Go SDK need, and the toolchain that is fetched for an older Go. */
const OLDEST_GO = 26;
const TOOLCHAIN = "go1.26.8";

export function run(program: string, args: string[], cwd: string, env: NodeJS.ProcessEnv = {}): string {
  return execFileSync(program, args, {
    cwd,
    env: { ...process.env, ...env },
    encoding: "utf8",
    stdio: ["ignore", "pipe", "inherit"],
  }).trim();
}

/** Debian 12's Go is too old even to switch toolchains by itself, but it can download one as a module. */
export function newEnoughGo(draft: string): string {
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
