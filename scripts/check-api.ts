import { parseArgs } from "node:util";
import { protoProblem, updateProtoBaseline } from "./api/protos.ts";
import { sdkTypesProblem, updateSdkTypes } from "./api/sdk-types.ts";
import { ROOT } from "./install.js";

interface Check {
  problem(root: string): string | undefined | Promise<string | undefined>;
  update(root: string): void | Promise<void>;
}

const CHECKS = new Map<string, Check>([
  ["protos", { problem: protoProblem, update: updateProtoBaseline }],
  ["types", { problem: sdkTypesProblem, update: updateSdkTypes }],
]);

const { values, positionals } = parseArgs({
  options: { update: { type: "boolean" } },
  allowPositionals: true,
});
const check = CHECKS.get(positionals[0] ?? "");
if (!check) throw new Error("Usage: check-api.ts protos|types [--update]");

if (values.update) await check.update(ROOT);
else {
  const problem = await check.problem(ROOT);
  if (problem) {
    console.error(problem);
    process.exitCode = 1;
  }
}
