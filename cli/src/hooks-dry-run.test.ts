import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openWorkplace, ROOT } from "#launcher";

const AGENT = join(ROOT, "libs/hooks/fixtures/catalogue-agent.yaml");

test("hooks test prints a request with the given variables, and masks its credential", async () => {
  const { weir } = await openWorkplace();
  const given = ['HOOK_enrol_RESPONSE={"id": "a/b"}', "ACTIVITY=executing", "CATALOGUE_TOKEN=canary"];
  const { code, stdout, stderr } = await weir(
    "hooks",
    "test",
    AGENT,
    "activity-change",
    ...given.flatMap((each) => ["--var", each]),
  );
  expect(code).toBe(0);
  expect(stdout).toMatch(/^PATCH https:\/\/catalogue.test\/v2\/teams\/blue\/agents\/a%2Fb\n/);
  expect(stdout).toContain('\n\n{"doing": "executing"}');
  expect(stderr).toContain("no value for SIGNING");
  expect(stdout + stderr).not.toContain("canary");
});

test("validate accepts an agent file, and gives the line and field of a mistake in another", async () => {
  const { weir, directory } = await openWorkplace();
  await writeFile(join(directory, "bad.yaml"), "lifecycle_hooks:\n  - name: a\n    on: []\n");
  const { code, stdout, stderr } = await weir("validate", AGENT, "bad.yaml");
  expect(code).toBe(1);
  expect(stdout).toContain("is valid, with 5 hooks");
  expect(stderr).toContain("bad.yaml:3: lifecycle_hooks[0].on: ");
});
