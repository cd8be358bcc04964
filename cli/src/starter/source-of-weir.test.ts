import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openWorkplace } from "#launcher";
import { sourceOfWeir } from "./source-of-weir.ts";

test("a new project gets Weir from where this one came, and never from a registry", async () => {
  const { directory } = await openWorkplace();
  const installedFrom = async (weir) => {
    await writeFile(join(directory, "package.json"), JSON.stringify({ dependencies: { weir } }));
    return sourceOfWeir(join(directory, "node_modules/weir"));
  };
  expect(sourceOfWeir(directory)).toBe(`file:${directory}`);
  expect(sourceOfWeir(join(directory, "node_modules/weir"))).toBeUndefined();
  expect(await installedFrom("file:weir.tgz")).toBe(`file:${directory}/weir.tgz`);
  expect(await installedFrom("git+https://example.com/weir.git")).toBe("git+https://example.com/weir.git");
  expect(await installedFrom("^0.1.0")).toBeUndefined();
});
