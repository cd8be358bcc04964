import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { installMissing, ROOT, runOrExit } from "./install.js";

installMissing();
runOrExit(process.execPath, ["--import", "tsx", "scripts/build.ts", "--quick"]);

// npm moves to the package root, but a path on the command line is relative to where the user stands.
process.chdir(process.env.INIT_CWD ?? ROOT);
// The demo takes over this process, so that signals and the exit code need no relaying.
const weir = join(ROOT, "dist/weir.js");
process.argv.splice(1, 1, weir, "demo");
await import(pathToFileURL(weir).href);
