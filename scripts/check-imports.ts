import { findViolations } from "./imports/rules.ts";
import { readWorkspace } from "./imports/workspace.ts";
import { ROOT } from "./install.js";

const violations = findViolations(readWorkspace(process.argv[2] ?? ROOT));
for (const violation of violations) console.error(violation);
if (violations.length > 0) process.exitCode = 1;
