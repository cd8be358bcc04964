import { formatProblem } from "@weir/documents";
import { expect, test } from "vitest";
import { loadDefinitions } from "../index.ts";

function warningsOf(streaming, below = "{}") {
  const content = `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: {name: call}
spec:
  pattern: realtime
  transports: [{name: a, transportRef: calls, streaming: ${streaming}}]
  steps: [{name: a, ref: {name: a}}, {name: b, needs: a, type: stop}, {name: c, needs: a, type: stop}]
---
apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata: {name: calls}
spec: {provider: p, driver: d, supportedBinary: [a/b], streaming: ${below}}
`;
  const { errors, warnings } = loadDefinitions([{ name: "f", content: Buffer.from(content) }]);
  return [...errors, ...warnings].map(formatProblem);
}

test.each([
  ["{routing: {mode: p2p}}", "routing.mode"],
  ["{lanes: [{name: a, kind: audio, direction: publish}]}", "lanes[0].direction"],
  ["{lifecycle: {drainTimeoutSeconds: 5}}", "lifecycle.drainTimeoutSeconds"],
  ["{lifecycle: {maxInFlight: 5}}", "lifecycle.maxInFlight"],
  ["{flowControl: {mode: none, initialCredits: {messages: 5}}}", "flowControl.initialCredits"],
  ["{flowControl: {mode: window, initialCredits: {bytes: 5}}}", "flowControl.initialCredits.bytes"],
  ["{partitioning: {key: user}}", "partitioning.key"],
  ["{partitioning: {mode: preserve, partitions: 2}}", "partitioning.partitions"],
  ["{observability: {watermark: {timestampSource: at}}}", "observability.watermark.timestampSource"],
  ["{observability: {tracing: {enabled: false, sampleRate: 5}}}", "observability.tracing.sampleRate"],
  ["{recording: {redactFields: [key]}}", "recording.redactFields"],
])("%s draws a warning where it is stated", (streaming, field) => {
  expect(warningsOf(streaming)).toEqual([
    expect.stringContaining(`f:6: spec.transports[0].streaming.${field} is ignored`),
  ]);
  expect(warningsOf("{}", streaming)).toEqual([
    expect.stringContaining(`f:12: spec.streaming.${field} is ignored`),
  ]);
});

test("a setting that the Transport gives effect to draws no warning", () => {
  const below = "{lifecycle: {strategy: blue_green}, delivery: {replay: {mode: memory}}}";
  expect(warningsOf("{lifecycle: {maxInFlight: 5, drainTimeoutSeconds: 5}}", below)).toEqual([]);
});

test("credits say what they limit where there are no receipts", () => {
  const credits = "{flowControl: {initialCredits: {messages: 4}}}";
  expect(warningsOf(credits)).toEqual([
    expect.stringContaining("initialCredits limits what an SDK engram has yet to read"),
  ]);
  expect(warningsOf(credits, "{delivery: {ordering: per_stream}}")).toEqual([]);
});

test("a step that feeds more steps than maxDownstreams draws a warning", () => {
  expect(warningsOf("{routing: {maxDownstreams: 1}}")).toEqual([
    expect.stringContaining('f:7: step "a" feeds 2 steps'),
  ]);
});
