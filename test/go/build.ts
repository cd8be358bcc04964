import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { newEnoughGo, run } from "../../scripts/go-toolchain.ts";

const fromRoot = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const EXAMPLE: string = fromRoot("examples/go-engram");
/** The programs stay here between runs, so that Go does not link them again. */
const BUILT = fromRoot("node_modules/.cache/go-engrams");
export const READER: string = join(BUILT, "reader");
export const PROBE: string = join(BUILT, "probe");

/** Builds the example, and the probe in the example's module, so that both have the same SDK. */
export function buildEngrams(): void {
  process.env.PATH += ":/usr/local/go/bin";
  mkdirSync(BUILT, { recursive: true });
  const draft = mkdtempSync(join(tmpdir(), "weir-go-"));
  try {
    const go = newEnoughGo(draft);
    const env = { GOROOT: "", CGO_ENABLED: "0" };
    run(go, ["build", "-o", READER, "."], EXAMPLE, env);
    run(go, ["build", "-o", PROBE, fromRoot("test/go/probe.go")], EXAMPLE, env);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
