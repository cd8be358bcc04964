// Prints the path of the newest nats-server of a release line, for WEIR_NATS_SERVER. The first call builds it with Go.
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { cacheDirectory } from "@weir/nats-server";
import { newEnoughGo, run } from "./go-toolchain.ts";

const VERSIONS: ReadonlyMap<string, string> = new Map([
  ["2.14", "2.14.10"],
  ["2.15", "2.15.3"],
]);
const SERVER_MODULE = "github.com/nats-io/nats-server/v2";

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
