import { readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { readSecrets, readToken } from "@weir/secrets";
import { expect, test } from "vitest";
import { openWorkplace, ROOT } from "#launcher";

const EXAMPLE = ["story.yaml", "hooks.yaml"].map((name) => join(ROOT, "examples/support-line", name));

test("the help lists the commands, and ends with an example", async () => {
  const { weir } = await openWorkplace();
  const { code, stdout } = await weir("--help");
  expect(code).toBe(0);
  const names = [...stdout.matchAll(/^ {2}(?!help|weir)([a-z-]+) /gm)].map(([, name]) => name);
  expect(names).toEqual(
    expect.arrayContaining(["dev", "demo", "service", "validate", "apply", "run", "signal"]),
  );
  expect(stdout).toContain("Examples:");
  expect((await weir("runs", "show", "--help")).stdout).toContain("Example:\n  weir runs show");
});

test.each([
  [[], "Usage: weir"],
  [["valdate"], "Did you mean validate?"],
  [["validate"], "missing required argument 'file'"],
  [["dev", "--port", "70000"], "Give a port from 1 to 65535"],
  [["service", "router"], "Allowed choices are connector-gateway, hub-router"],
  [["signal", "calls", "r1", "a.b", "{by: me}"], "It is not JSON"],
  [["signal", "calls", "", "a.b"], "It is empty"],
  [["run", "story", "--inputs", "[]"], "Give a JSON object"],
])("weir %j is wrong usage, and exits 2", async (args, message) => {
  const { weir } = await openWorkplace();
  expect(await weir(...args)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
});

test.each([
  [["validate", "missing.yaml"], "missing.yaml does not exist."],
  [["validate", "."], ". is a directory."],
  [["signal", "calls", "r1", "a.b", "--data", "nowhere"], "No Weir has run in nowhere."],
  [["service", "hub-router"], "WEIR_NATS_URL is not set."],
  [["eval", "{{ nosuch 1 }}"], "template:1:"],
])("weir %j fails with one line, and exits 1", async (args, message) => {
  const { weir } = await openWorkplace();
  const ended = await weir(...args);
  expect(ended).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining(`error: ${message}`) });
  expect(ended.stderr.trimEnd()).not.toContain("\n");
});

test("validate accepts the example with no warning, and prints what it understood", async () => {
  const { weir } = await openWorkplace();
  const { code, stdout, stderr } = await weir("validate", ...EXAMPLE, "--json");
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(JSON.parse(stdout).definitions).toMatchObject([
    { kind: "Story", name: "support-line" },
    { kind: "Transport" },
    { kind: "Stream", hooks: [{ onError: "retry" }] },
  ]);
});

test("validate gives the file and line of a mistake", async () => {
  const { weir, directory } = await openWorkplace();
  const story = await readFile(EXAMPLE[0], "utf8");
  await writeFile(join(directory, "story.yaml"), story.replace("needs: [vad]", "needs: [vadd]"));
  const { code, stderr } = await weir("validate", "story.yaml");
  expect(code).toBe(1);
  expect(stderr).toMatch(/story\.yaml:\d+: .*Did you mean "vad"/);
});

test("eval renders a template against a scope file, even one with a byte-order mark", async () => {
  const { weir, directory } = await openWorkplace();
  await writeFile(join(directory, "scope.json"), '\ufeff{"inputs": {"name": "zoë"}}');
  expect(await weir("eval", "Hi {{ upper inputs.name }}", "--scope", "scope.json")).toEqual({
    code: 0,
    stdout: "Hi ZOË\n",
    stderr: "",
  });
});

test("secrets init keeps what exists and gives NATS no signing key, and token create signs with it", async () => {
  const { weir, directory } = await openWorkplace();
  await weir("secrets", "init", "secrets");
  const secrets = await readSecrets(join(directory, "secrets"));
  expect((await weir("secrets", "init", "secrets", "--nats", "auth")).code).toBe(0);

  const path = join(directory, "auth/authorization.conf");
  expect(await readFile(path, "utf8")).toContain(secrets.natsPasswords.weir);
  expect(await readFile(path, "utf8")).not.toContain(secrets.signingKeys[0]);
  expect((await stat(path)).mode & 0o777).toBe(0o600);
  const { stdout } = await weir("token", "create", "--data", "secrets");
  expect(await readToken(secrets, stdout.trim())).toHaveProperty("grant", { scope: "admin" });
});
