import { formatProblem } from "@weir/documents";
import { expect, test } from "vitest";
import { loadDefinitions, parseStory } from "../index.ts";

// Six lines, so the text under test starts on line 7.
const HEAD = `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: call
spec:
  pattern: realtime
`;
const MIC = "  steps:\n  - {name: mic, ref: {name: mic}}\n";

function load(spec, head = HEAD) {
  const files = [{ name: "story.yaml", content: Buffer.from(head + spec) }];
  const { definitions, errors, warnings } = loadDefinitions(files, { knownTransports: ["livekit"] });
  return { story: definitions[0], errors: errors.map(formatProblem), warnings: warnings.map(formatProblem) };
}

const FULL = `  version: 1.10
  inputsSchema: {type: object}
  env: {PORT: 8080}
  policy:
    timeouts: {story: 1h, step: 5s, gracefulShutdownTimeout: 30s}
    retries: {stepRetryPolicy: {maxRetries: 5, delay: 2s}}
  transports:
  - {name: voice, transportRef: livekit}
  lifecycle_hooks:
  - {name: done, on: storyrun.finished, action: {type: webhook, url: "http://localhost:\${PORT}"}}
  steps:
  - {name: ingress, id: in, transport: voice, ref: {name: bridge, version: 2.0}, sideEffects: true}
  - name: greet
    needs: ingress
    waitFor: storyrun.ready
    if: '{{ eq packet.type "text" }}'
    ref: {name: assistant}
    with: {language: "{{ inputs.language }}"}
    runtime: {text: "{{ steps.in.text }}"}
    execution: {timeout: 1s, retry: {maxRetries: 1}}
  - {name: record, type: signal, needs: [in], with: {stream: "{{ inputs.team }}", type: utterance.heard}}
`;

test("a Story is normalised: ids, needs, durations, hooks and each step's policy", () => {
  const { story, errors, warnings } = load(FULL);
  expect(errors).toEqual([]);
  expect(warnings.filter((warning) => !warning.includes(" is ignored: "))).toEqual([]);
  expect(story).toMatchObject({
    name: "call",
    namespace: "default",
    timeoutMs: 3_600_000,
    gracefulShutdownMs: 30_000,
    env: { PORT: "8080" },
    hooks: [{ name: "done", on: ["storyrun.finished"] }],
    steps: [
      {
        id: "in",
        type: "engram",
        needs: [],
        ref: { version: "2.0" },
        timeoutMs: 5000,
        retry: { maxRetries: 0 },
      },
      {
        id: "greet",
        needs: ["in"],
        waitFor: "storyrun.ready",
        timeoutMs: 1000,
        retry: { maxRetries: 1, delayMs: 2000 },
      },
      {
        id: "record",
        type: "signal",
        needs: ["in"],
        with: { type: "utterance.heard" },
        retry: { maxRetries: 5 },
      },
    ],
  });
});

test("the stored source rebuilds the same Story, and an invalid source throws", () => {
  const { story } = load(FULL);
  expect(parseStory(JSON.parse(JSON.stringify(story.source)))).toEqual(story);
  expect(() => parseStory({ ...story.source, spec: { pattern: "realtime" } })).toThrow("spec.steps");
  expect(() => parseStory(null)).toThrow("invalid Story");
});

test("the pattern may be streaming, but not batch or absent", () => {
  expect(load(MIC, HEAD.replace("realtime", "streaming")).errors).toEqual([]);
  expect(load(MIC, HEAD.replace("realtime", "batch")).errors[0]).toMatch(/:6: .*not batch/);
  expect(load(MIC, HEAD.replace("  pattern: realtime\n", "")).errors[0]).toContain('Add "pattern: realtime"');
});

test("what Kubernetes adds to an object is accepted", () => {
  const head = HEAD.replace("metadata:", "metadata:\n  labels: {a: b}\n  uid: x\n  creationTimestamp: null");
  expect(load(`${MIC}status: {phase: Ready}`, head).errors).toEqual([]);
});

test("a misspelt need gets its line and the likely step", () => {
  const spec =
    "  steps:\n  - {name: ingress, ref: {name: a}}\n  - name: greet\n    ref: {name: b}\n    needs:\n    - ingres";
  expect(load(spec).errors).toEqual([
    'story.yaml:12: step "greet" needs "ingres", which does not exist. Did you mean "ingress"?',
  ]);
});

test.each([
  "type: condition, if: '{{ packet.final }}'",
  "type: parallel",
  "type: stop",
  "type: sleep, with: {for: 1s}",
  "type: sleep, with: {duration: '{{ inputs.pause }}'}",
  "type: executeStory, with: {storyRef: {name: other}, waitForCompletion: true}",
])("a step may be {%s}", (fields) => {
  expect(load(`${MIC}  - {name: b, ${fields}}`).errors).toEqual([]);
});

test.each([
  ["name: b", "needs an engram"],
  ["name: b, ref: vad", 'Write "ref: {name: vad}"'],
  ["name: b, type: stop, ref: {name: x}", "not both"],
  ["name: My_Step, type: stop", 'as in "my-step"'],
  ["name: mic, type: stop", 'two steps are named "mic"'],
  ["name: b, id: mic, type: stop", 'both have the id "mic"'],
  ["name: b, type: gate", "batch Stories"],
  ["name: b, type: singal", 'Did you mean "signal"?'],
  ["name: b, type: stop, need: [mic]", 'Did you mean "needs"?'],
  ["name: b, type: stop, needs: [b]", "break the cycle"],
  ["name: b, type: stop, transport: voice", "does not declare"],
  ["name: b, type: stop, waitFor: ready", "storyrun.ready"],
  ["name: b, type: signal, with: {stream: s}", "with.type: this field is required"],
  ["name: b, type: signal, with: {stream: s, type: a..b}", "no empty part"],
  ["name: b, type: sleep, with: {duration: 10}", "has no unit"],
  ["name: b, type: sleep, with: {}", "how long"],
  ["name: b, type: executeStory, with: {storyRef: {name: call}}", "its own Story"],
  ["name: b, type: stop, if: '{{ packet.type == 1 }}'", "if, template line 1, column"],
  ["name: b, type: signal, with: {stream: s, type: '{{ packet.type }}'}", "with.type, template"],
  ["name: b, ref: {name: x}, with: {at: ['{{ now }}']}", "with.at[0], template"],
])("the step {%s} is refused with its cause", (fields, message) => {
  const { errors } = load(`${MIC}  - {${fields}}`);
  expect(errors).toEqual([expect.stringContaining(message)]);
  expect(errors[0]).toMatch(/^story.yaml:9: /);
});

test("a with over 64 KiB is refused", () => {
  expect(load(`${MIC}  - {name: b, type: stop, with: {a: ${"x".repeat(65_536)}}}`).errors[0]).toContain(
    "65536",
  );
});

test("a cycle is spelt out", () => {
  const spec = "  steps:\n  - {name: a, type: stop, needs: b}\n  - {name: b, type: stop, needs: a}";
  expect(load(spec).errors[0]).toContain('step "a" needs "b", which needs "a".');
});

test("an error in a template of several lines points at its own line of the file", () => {
  const spec = `${MIC}  - name: b\n    type: stop\n    runtime:\n      text: |\n        fine\n        {{ nonsense 1 }}\n`;
  expect(load(spec).errors).toEqual([
    expect.stringMatching(/^story.yaml:14: .*runtime.text, template line 2/),
  ]);
});

test.each([
  [
    "a third step without needs",
    "  - {name: b, type: stop}\n  - {name: c, type: stop}",
    /:10: .*"needs: \[b\]"/,
  ],
  [
    "a need on a later step",
    "  - {name: b, type: stop, needs: c}\n  - {name: c, type: stop, needs: mic}",
    /after it/,
  ],
  ["concurrency", "  concurrency: {mode: serial}", /:9: spec.concurrency is ignored/],
  ["outputsSchema", "  outputsSchema: {type: object}", /:9: spec.outputsSchema is ignored/],
  ["a step timeout", "  policy: {timeouts: {story: 1h, step: 1s}}", /:9: .*timeouts.step is ignored/],
  ["a retry policy", "  policy: {retries: {stepRetryPolicy: {maxRetries: 1}}}", /:9: .*redelivers/],
  ["a step's secrets", "  - {name: b, type: stop, secrets: {a: b}}", /:9: .*BUBU_SECRET_/],
  [
    "a read of a missing step",
    "  - {name: b, type: stop, runtime: {a: ['{{ steps.mik.a }}']}}",
    /:9: .*Did you mean "mic"/,
  ],
  [
    "an index of a missing step",
    `  - {name: b, type: stop, if: '{{ eq (index .steps "x-y") "steps.z" packet.steps.z }}'}`,
    /steps.x-y/,
  ],
  ["finally", "  finally: [{name: log, ref: {name: x}}]", /:9: .*lifecycle_hooks/],
  ["compensations", "  compensations: [{name: undo, ref: {name: x}}]", /:9: .*lifecycle_hooks/],
  ["an unknown transportRef", "  transports: [{name: a, transportRef: livkit}]", /Did you mean "livekit"/],
])("%s draws a warning and still loads", (_what, spec, message) => {
  const { story, warnings } = load(MIC + spec);
  expect(story).toBeDefined();
  expect(warnings).toEqual([expect.stringMatching(message)]);
});

test.each([
  ["{delivry: {}}", 'Did you mean "delivery"?'],
  ["{fanIn: {mode: quorum}}", "needs a number"],
  ["{fanIn: {quorum: 2}}", "no effect"],
  ["{lanes: [{name: a, kind: audio}, {name: b, kind: audio}]}", "its own kind"],
  ["{flowControl: {pauseThreshold: {bufferPct: 101}}}", "at most 100"],
  ["{routing: {rules: [{target: {steps: [mick]}}]}}", 'Did you mean "mic"?'],
  ["{routing: {rules: [{when: '{{ if }}'}]}}", "when, template"],
])("streaming: %s is refused with its cause", (streaming, message) => {
  const { errors } = load(`${MIC}  transports: [{name: a, transportRef: livekit, streaming: ${streaming}}]`);
  expect(errors).toEqual([expect.stringContaining(message)]);
});
