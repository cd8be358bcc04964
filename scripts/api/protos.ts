import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { ROOT } from "../install.js";

const BUF = join(ROOT, "node_modules/.bin/buf");
const BASELINE = "api/protos.binpb";

export function updateProtoBaseline(root: string): void {
  execFileSync(BUF, ["build", "--exclude-source-info", "--output", BASELINE], {
    cwd: root,
    stdio: "inherit",
  });
}

/** What in proto/ would break a client or a stored record of the baseline, if anything. */
export function protoProblem(root: string): string | undefined {
  const { status, stdout, stderr, error } = spawnSync(BUF, ["breaking", "--against", BASELINE], {
    cwd: root,
    encoding: "utf8",
  });
  if (error) throw error;
  if (status === 0) return undefined;
  return `${stdout}${stderr}proto/ breaks ${BASELINE}. If that is meant, run: npm run update-proto-baseline`;
}
