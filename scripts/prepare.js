import { resolve } from "node:path";
import { installMissing, ROOT, runOrExit } from "./install.js";

// npm runs this for `npm pack` and for an install from a git URL, which both need dist/. It also runs it
// after installing this checkout's own dependencies, which must work without sources or build tools.
const { npm_command: command = "", npm_config_local_prefix: project = "", npm_config_global } = process.env;
const installsDependencies =
  ["install", "ci"].includes(command) && resolve(project) === resolve(ROOT) && npm_config_global !== "true";

if (!installsDependencies) {
  installMissing();
  runOrExit(process.execPath, ["--import", "tsx", "scripts/build.ts"]);
}
