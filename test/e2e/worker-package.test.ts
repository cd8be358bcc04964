import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const PROGRAM = `
  import { setResult, streamStep } from "weir";
  import { runStep } from "weir/testing";
  const step = streamStep({ name: "a", stream: "s", signals: [], run: () => setResult("shared") });
  console.log((await runStep(step)).result);
`;

test("in the built package, the free functions of weir work under weir/testing", () => {
  const options = { cwd: fileURLToPath(new URL("../..", import.meta.url)), encoding: "utf8" };
  expect(execFileSync(process.execPath, ["--input-type=module", "-e", PROGRAM], options)).toBe("shared\n");
});
