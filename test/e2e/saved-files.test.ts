import { formatProblem } from "@weir/documents";
import { loadAgentFiles } from "@weir/hooks";
import { loadDefinitions } from "@weir/story";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { StoryRig } from "#launcher";

const HOOKS = (event) => `env: {PORT: "8080", DEBUG: "true"}
lifecycle_hooks:
  - name: tell
    on: [${event}]
    timeout: 10s
    action: {type: webhook, url: "https://receiver.test/café"}
`;
const STORY = `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: {name: call}
spec:
  pattern: realtime
  steps: [{name: mic, ref: {name: mic}}]
${HOOKS("storyrun.ready").replace(/^(?=.)/gm, "  ")}`;
const TRANSPORT = `apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata: {name: voice}
spec:
  provider: voice
  driver: grpc
  supportedBinary: [application/json]
  streaming:
    recording: {redactFields: ["8080", "true", "café"]}
    flowControl:
      ackEvery:
        maxDelay: 10s
`;

const fileOf = (content) => [{ name: "a.yaml", content: Buffer.from(content) }];

function definitions(content) {
  const { definitions, errors } = loadDefinitions(fileOf(content));
  return { understood: definitions.map(({ source: _, ...rest }) => rest), errors: errors.map(formatProblem) };
}

function agent(content) {
  const { agent, errors } = loadAgentFiles(fileOf(content), {});
  return { understood: agent, errors: errors.map(formatProblem) };
}

const utf16 = (text) => Buffer.from(text, "utf16le");
const DURATION_LINE = /^( *)(\w+): 10s$/m;

describe.each([
  ["a Story", STORY, definitions, "kind: Engram"],
  ["a Transport", TRANSPORT, definitions, "kind: Engram"],
  ["an agent file", HOOKS("post-start"), agent, 'env: {PORT: "1"}'],
])("%s", (_, clean, load, otherDocument) => {
  test.each([
    ["a byte-order mark", `\ufeff${clean}`],
    ["UTF-16 LE", utf16(`\ufeff${clean}`)],
    ["UTF-16 BE", utf16(`\ufeff${clean}`).swap16()],
    ["UTF-16 without a mark", utf16(clean)],
    ["CRLF", clean.replaceAll("\n", "\r\n")],
    ["several documents", `---\n${otherDocument}\n---\n${clean}---\n`],
    [
      "an anchor and its alias",
      clean.replace(/(name: )(mic|voice)(\W[\s\S]*?: )\2\b/, "$1&n $2$3*n ").replace('"8080"', '&p "8080"'),
    ],
    ["a merge key", clean.replace(DURATION_LINE, "$1<<: &base {$2: 10s}")],
    ["comments", `# Mine\n${clean.replaceAll("\n", " # why\n")}`],
    ["JSON", JSON.stringify(parse(clean), null, "\t")],
    ["a number for text", clean.replace('"8080"', "8080")],
    ["a boolean for text", clean.replace('"true"', "true")],
    ["a lone value for a list", clean.replace(/(on|supportedBinary): \[(.*)\]/, "$1: $2")],
  ])("with %s reads as the clean file does", (_form, saved) => {
    expect(saved).not.toEqual(clean);
    expect(load(saved)).toEqual({ understood: load(clean).understood, errors: [] });
  });

  const line = clean.split("\n").findIndex((each) => DURATION_LINE.test(each)) + 1;
  test.each([
    ["a tab indent", "\t$2: 10s", line, "a tab.*Indent with spaces"],
    ["a duplicate key", "$&\n$1$2: 20s", line + 1, `already set on line ${line}. Remove one`],
    ["a duration without a unit", "$1$2: 10", line, "has no unit. Write 10s"],
    ["a misspelt key", "$1$2t: 10s", line, 'unknown key.*Did you mean "(timeout|maxDelay)"'],
  ])("with %s gets the file, line, cause and fix", (_form, mistake, at, advice) => {
    expect(load(clean.replace(DURATION_LINE, mistake)).errors).toEqual([
      expect.stringMatching(`^a.yaml:${at}: .*${advice}`),
    ]);
  });
});

test("apply stores none of its files when one is invalid or they are too large, and all once mended", async () => {
  const rig = await StoryRig.start();
  onTestFinished(() => rig.stop());
  const apply = (last) =>
    rig.weir.apply([STORY, TRANSPORT, last].map((content, n) => ({ name: `${n}.yaml`, content })));
  const stored = async () => (await rig.hub.broker.jsm.streams.info("KV_weir_definitions")).state.messages;
  const other = STORY.replace("call", "other");

  await expect(apply(other.replace("10s", "10"))).rejects.toThrow(/2.yaml:\d+: .*has no unit/);
  await expect(apply(`${other}#${"x".repeat(2 ** 20)}`)).rejects.toThrow(/is \d+ bytes, and the limit is/);
  expect(await stored()).toBe(0);
  await apply(other);
  expect(await stored()).toBe(3);
});
