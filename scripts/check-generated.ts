import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ROOT } from "./install.js";

const GENERATED = "libs/proto/src/gen";

function readGenerated(base: string): Map<string, string> {
  const directory = join(base, GENERATED);
  const names = existsSync(directory) ? readdirSync(directory, { recursive: true, encoding: "utf8" }) : [];
  const files = names.filter((name) => statSync(join(directory, name)).isFile());
  return new Map(files.map((name) => [name, readFileSync(join(directory, name), "utf8")]));
}

const scratch = mkdtempSync(join(tmpdir(), "weir-generated-"));
try {
  execFileSync("buf", ["generate", "--output", scratch], { cwd: ROOT, stdio: "inherit" });
  const [present, wanted] = [readGenerated(ROOT), readGenerated(scratch)];
  for (const name of new Set([...present.keys(), ...wanted.keys()])) {
    if (present.get(name) === wanted.get(name)) continue;
    console.error(`${GENERATED}/${name} does not match proto/. Run: npm run generate`);
    process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
