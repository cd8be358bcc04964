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

test("validate --json masks the secrets that are written out in hooks and in env", async () => {
  const { weir, directory } = await openWorkplace();
  const call = {
    type: "webhook",
    url: "https://me:canary@chat.test/in/canary0123456789abcdefgh?token=canary",
    headers: { Authorization: "Bearer canary" },
    body: '{"password": "canary", "text": "kept"}',
  };
  const script = { type: "script", command: ["revoke", "--token", "canary"], env: { API_KEY: "canary" } };
  const hooks = [call, script].map((action) => ({ name: action.type, on: ["pre-stop"], action }));
  const spec = {
    env: { CHAT_TOKEN: "canary" },
    lifecycle_hooks: [{ name: "a", on: ["stream.completed"], action: call }],
  };
  const stream = { apiVersion: "weir.dev/v1alpha1", kind: "Stream", metadata: { name: "s" }, spec };
  await writeFile(join(directory, "agent.json"), JSON.stringify({ lifecycle_hooks: hooks }));
  await writeFile(join(directory, "stream.json"), JSON.stringify(stream));
  const { code, stdout } = await weir("validate", "--json", "agent.json", "stream.json");
  expect(code).toBe(0);
  expect(stdout).toContain("kept");
  expect(stdout).not.toContain("canary");
});

test("validate warns of a stop hook that its Google auth ties to the agent, unless run_in says so", async () => {
  const { weir, directory } = await openWorkplace();
  const action = { type: "http", url: "https://registry.test", auth: "gcp-default" };
  const hooks = [
    { name: "unaware", on: ["pre-stop"], action },
    { name: "chosen", on: ["pre-stop"], action, run_in: "agent" },
    { name: "start", on: ["post-start"], action },
  ];
  await writeFile(join(directory, "agent.json"), JSON.stringify({ lifecycle_hooks: hooks }));
  const { code, stderr } = await weir("validate", "agent.json");
  expect(code).toBe(0);
  expect(stderr).toMatch(/^warning: agent.json:1.*"unaware".*killed.*run_in: executor.*\n$/);
});
