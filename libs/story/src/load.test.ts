import { formatProblem } from "@weir/documents";
import { expect, test } from "vitest";
import { loadDefinitions, parseStream, parseTransport } from "./index.ts";

const STORY = `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: {name: call}
spec:
  pattern: realtime
  transports: [{name: voice, transportRef: livekit}]
  steps: [{name: mic, ref: {name: mic}}]
`;
const TRANSPORT = `apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata: {name: livekit}
spec:
  provider: livekit
  driver: grpc
  supportedBinary: [application/json]
`;
const STREAM = `apiVersion: weir.dev/v1alpha1
kind: Stream
metadata: {name: Support calls}
spec:
  lifecycle_hooks:
  - {name: tell, on: [stream.completed], action: {type: webhook, url: "\${URL}"}}
`;

function load(...texts) {
  const result = loadDefinitions(
    texts.map((text, index) => ({ name: `${index}.yaml`, content: Buffer.from(text) })),
  );
  return {
    ...result,
    errors: result.errors.map(formatProblem),
    warnings: result.warnings.map(formatProblem),
  };
}

test("a Story finds its Transport in a later file, and each kind is rebuilt from its source", () => {
  const { definitions, errors, warnings } = load(STORY, `${TRANSPORT}---\n${STREAM}`);
  expect([...errors, ...warnings]).toEqual([]);
  const [, transport, stream] = definitions;
  expect(parseTransport(transport.source)).toEqual(transport);
  expect(parseStream(stream.source)).toEqual(stream);
  expect(stream).toMatchObject({ name: "Support calls", env: {}, hooks: [{ on: ["stream.completed"] }] });
});

test("a name is defined once, but Stories in two namespaces may share one", () => {
  expect(load(STORY, STORY).errors).toEqual([
    expect.stringMatching(/^1.yaml:3: .*already defined at 0.yaml:3/),
  ]);
  expect(load(STORY, STORY.replace("{name: call}", "{name: call, namespace: b}")).errors).toEqual([]);
});

test("BubuStack's other kinds are skipped with a warning", () => {
  expect(load(`kind: Engram\n---\n${STREAM}`)).toMatchObject({
    definitions: [{ kind: "Stream" }],
    errors: [],
    warnings: [expect.stringContaining("Engram is skipped")],
  });
});

test.each([
  ["an empty file", "# nothing\n", "the file is empty"],
  ["a fragment", "steps: []", 'no "kind"'],
  ["a misspelt kind", "kind: story", 'Did you mean "Story"?'],
  ["another apiVersion", STREAM.replace("weir.dev", "bubustack.io"), "weir.dev/v1alpha1"],
  ["a Story over 1 MiB", `${STORY}  output: ${"x".repeat(2 ** 20)}`, "the most is 1048576"],
  ["a Stream with a namespace", STREAM.replace("calls}", "calls, namespace: a}"), "no namespace"],
  ["a Stream with a long name", STREAM.replace("Support calls", "x".repeat(129)), "the most is 128"],
  ["a Story's event on a Stream", STREAM.replace("stream.completed", "storyrun.ready"), "step.suspended"],
  ["a Transport that carries nothing", TRANSPORT.replace("application/json", ""), "must carry something"],
  ["a format listed twice", TRANSPORT.replace("json", "json, application/JSON"), "listed twice"],
])("%s is refused with its cause", (_what, text, message) => {
  expect(load(text)).toMatchObject({ definitions: [], errors: [expect.stringContaining(message)] });
});
