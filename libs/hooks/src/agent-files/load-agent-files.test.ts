import { readFileSync } from "node:fs";
import { formatProblem } from "@weir/documents";
import { expect, test } from "vitest";
import { dryRun, valuesForExecutor } from "../engine.ts";
import { conditionHolds, hooksFromJson, hooksToJson, loadAgentFiles } from "../index.ts";

const catalogue = readFileSync(new URL("../../fixtures/catalogue-agent.yaml", import.meta.url), "utf8");
const load = (texts, host = {}) =>
  loadAgentFiles(
    texts.map((text, n) => ({ name: `${n}.yaml`, content: Buffer.from(text) })),
    host,
  );
const { agent } = load([catalogue]);
const mapOf = (values) => new Map(Object.entries(values));
const action = { type: "webhook", url: "https://receiver.test/" };
const hook = { name: "a", on: ["pre-stop"], action };
const fileOf = (...hooks) =>
  `lifecycle-hooks:\n${hooks.map((each) => `  - ${JSON.stringify(each)}\n`).join("")}`;

test("an agent file gives its limits, its metadata and each hook's host and timeout", () => {
  expect(agent).toMatchObject({
    limits: { maxTurns: 20, maxDurationMs: 5_400_000 },
    metadata: { image: "helper:1" },
  });
  expect(agent.hooks.map(({ runIn, timeoutMs }) => `${runIn} ${timeoutMs}`)).toEqual([
    "agent 10000",
    "executor 10000",
    "executor 10000",
    "agent 30000",
    "executor 10000",
  ]);
});

test.each([
  ["name", { name: "first" }],
  ["on", { on: [] }],
  ["on[0]", { on: ["prestop"] }],
  ["action.type", { action: { type: "grpc" } }],
  ["action.url", { action: { type: "http" } }],
  ["action.command", { action: { type: "script", command: [] } }],
  ["timeout", { timeout: "121s" }],
  ["debounce", { debounce: "1s" }],
  ["debounce", { on: ["phase-change"], debounce: "soon" }],
  ["on_error", { on_error: "ignore" }],
  ["action.method", { action: { ...action, method: "POST" } }],
  ["action.auth", { action: { ...action, type: "http", auth: "oauth" } }],
  ["condition", { condition: "A == b &&" }],
  ["run_in", { action: { type: "script", command: ["true"] }, run_in: "executor" }],
])("a wrong %s is reported with its file, line and field", (field, change) => {
  const { errors } = load([fileOf({ ...hook, name: "first" }, { ...hook, ...change })]);
  expect(errors.map(formatProblem)).toEqual([
    expect.stringContaining(`0.yaml:3: lifecycle_hooks[1].${field}: `),
  ]);
});

test("a later file's hook takes the place of an earlier one of the same name", () => {
  const { hooks } = load([
    fileOf(hook, { ...hook, name: "b" }),
    fileOf({ ...hook, name: "c" }, { ...hook, timeout: "1s" }),
  ]).agent;
  expect(hooks).toMatchObject([{ name: "a", timeoutMs: 1000 }, { name: "b" }, { name: "c" }]);
});

test("env expands from the host, drops what an unset variable empties, and needs what it leaves empty", () => {
  const text = 'env:\n  A: $X-${X}\n  B: $UNSET\n  C: ""\n  D: $MY_TOKEN\n';
  const loaded = load([text], { X: "x", C: "c", MY_TOKEN: "t" });
  expect(loaded.agent.env).toEqual({ A: "x-x", C: "c", D: "t" });
  expect(loaded.agent.secretNames).toEqual(["D"]);
  expect(loaded.warnings).toMatchObject([{ line: 3 }]);
  expect(load([text]).errors).toMatchObject([{ line: 4 }]);
});

test("a misspelt lifecycle_hooks draws a warning", () => {
  expect(load(["lifecycleHooks: []"]).warnings[0].message).toContain('Did you mean "lifecycle_hooks"');
});

test("hooks come back from their JSON form unchanged", () => {
  expect(hooksFromJson(hooksToJson(agent.hooks))).toEqual(agent.hooks);
});

test("the executor is handed only what its own hooks read", async () => {
  const needed = { CATALOGUE_TOKEN: "t", SIGNING: "s", CHAT_URL: "u" };
  expect(await valuesForExecutor(agent.hooks, { ...needed, HOME: "/root" })).toEqual(needed);
});

test.each([
  ["A == x", true],
  ["${A} != 'x'", false],
  ['A == y || A==x && UNSET == ""', true],
  ["A == x && A == y", false],
])("the condition %s is %s", (condition, holds) => {
  const [parsed] = load([fileOf({ ...hook, condition })]).agent.hooks;
  expect(conditionHolds(parsed, { event: mapOf({ A: "x" }), env: mapOf({ A: "y" }) })).toBe(holds);
});

test("a dry run shows the method, URL, headers and body, and ordinary env stays readable", () => {
  const variables = {
    event: mapOf({ ACTIVITY: 'a "b"' }),
    responses: mapOf({ HOOK_ENROL_RESPONSE: '{"id": 12345678901234567890}' }),
    env: mapOf({ ...agent.env, CATALOGUE_TOKEN: "canary", SIGNING: "canary" }),
  };
  const { text } = dryRun(agent.hooks[1], { id: "id", variables });
  expect(text).toMatch(/^PATCH https:\/\/catalogue.test\/v2\/teams\/blue\/agents\/12345678901234567890\n/);
  expect(text).toContain("authorization: Bearer ***\n");
  expect(text.endsWith('\n\n{"doing": "a \\"b\\""}')).toBe(true);
});

test.each([
  { url: "${CHAT}" },
  { url: "https://u:canary@receiver.test/canary0123456789abcdef?token=canary&q=${DECLARED}" },
  { ...action, headers: { Authorization: "canary", X: "${MY_TOKEN}" } },
  { ...action, body: '{"a": "${MY_TOKEN}", "b": "${DECLARED}", "password": "canary"}' },
])("a dry run of %j shows no secret", (fields) => {
  const [parsed] = load([fileOf({ ...hook, action: { type: "webhook", ...fields } })]).agent.hooks;
  const env = mapOf({ CHAT: "https://chat.test/canary", MY_TOKEN: 'canary"1', DECLARED: "canary 2" });
  const { text } = dryRun(parsed, {
    id: "id",
    variables: { event: new Map(), env, secrets: new Set(["DECLARED"]) },
  });
  expect(text).toMatch(/^POST https:/);
  expect(text).not.toContain("canary");
});

test("a secret reaches each of its targets, from env, the host or an alternative", () => {
  const secrets = [
    { key: "A", target: "A1" },
    { key: "A", target: "A2" },
    { key: "B", alternative_env_keys: ["OTHER"] },
  ];
  const loaded = load([JSON.stringify({ env: { A: "a" }, secrets })], { OTHER: "b" });
  expect(loaded.agent.env).toEqual({ A: "a", A1: "a", A2: "a", B: "b" });
  expect(loaded.warnings).toEqual([]);
});

test.each([
  ["secrets: [{key: UNSET}]", "UNSET is not set"],
  ["secrets: [{key: A, target: /a/b}]", "cannot be the name of a variable"],
  ["secrets: [{key: A, targt: B}]", 'Did you mean "target"'],
  ["services: [{name: a}]", '"services" is ignored'],
  ["command-args: [a]", "after --"],
  ["colour: red\ndescription: a\nschema_version: '1'", '"colour" is ignored'],
  ["harness: claude\nmax_model_calls: 3", "never reached"],
])("%j draws one warning", (text, warning) => {
  expect(load([text], { A: "a" }).warnings.map(formatProblem)).toEqual([expect.stringContaining(warning)]);
});
