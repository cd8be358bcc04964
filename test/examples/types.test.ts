import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ROOT, startProcess } from "../launcher/process.ts";

// `npm run typecheck` leaves these examples out, since it does not install their dependencies.
test("the examples pass a strict type check against the SDK's source", async () => {
  const tsc = [process.execPath, join(ROOT, "node_modules/typescript/bin/tsc"), "-p", "test/examples"];
  const check = startProcess(tsc, { cwd: ROOT });
  onTestFinished(async () => void (await check.kill()));
  expect(await check.ended).toEqual({ code: 0, stdout: "", stderr: "" });
});
