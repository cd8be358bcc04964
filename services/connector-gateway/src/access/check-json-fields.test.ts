import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { StartStoryRunRequestSchema } from "@weir/proto/weir/v1/story_run";
import { EmitRequestSchema, StartStreamRequestSchema } from "@weir/proto/weir/v1/stream";
import { ListStreamRunsRequestSchema } from "@weir/proto/weir/v1/stream_catalog";
import { expect, test } from "vitest";
import { jsonFieldsProblem } from "./check-json-fields.ts";

const problemOf = (schema, message) =>
  jsonFieldsProblem(schema, Buffer.from(typeof message === "string" ? message : JSON.stringify(message)));
const signal = { stream: "s", type: "t" };

test.each([
  ["payload", '"signal.payloadJson", with the JSON in base64'],
  ["data", '"signal.payloadJson"'],
  ["input", '"signal.payloadJson"'],
  ["workflowId", '"signal.runId"'],
  ["paylaod", '"signal.payloadJson"'],
  ["run", '"signal.runId"'],
  ["RunID", '"signal.runId"'],
  ["stream_run_id", '"signal.runId"'],
  ["delay", '"signal.delayMs", in milliseconds'],
  ["signalId", '"signal.id"'],
])("%s in a signal is refused, with the name to write", (key, name) => {
  expect(problemOf(EmitRequestSchema, { signal: { ...signal, [key]: "x" } })).toContain(
    `it has no field "signal.${key}". Write ${name}`,
  );
});

test.each([
  [EmitRequestSchema, { runId: "r", signal }, 'Write "signal.runId"'],
  [StartStreamRequestSchema, { stream: "s", signals: [{ type: "t", payload: 1 }] }, "signals[0].payloadJson"],
  [StartStreamRequestSchema, { stream: "s", id: "r" }, 'Write "runId"'],
  [StartStreamRequestSchema, { stream: "s", type: "t", payload: {} }, 'Write "signals"'],
  [StartStoryRunRequestSchema, { story: "s", inputs: {} }, '"inputsJson", with the JSON as a string'],
  [StartStoryRunRequestSchema, { name: { name: "r" }, namespace: "n" }, 'Write "name.namespace"'],
  [ListStreamRunsRequestSchema, { status: "running" }, "STREAM_RUN_STATUS_RUNNING"],
  [DataRequestSchema, '{"payload": {"id": 9123456789012345677}}', "payload.id is 9123456789012345677"],
])("what another call would lose is refused too (%#)", (schema, message, problem) => {
  expect(problemOf(schema, message)).toContain(problem);
});

test("extra fields that stand in for nothing pass, as do the user's own keys", () => {
  const extras = {
    comment: "c",
    time: 1,
    traceId: "t",
    uid: 1,
    requestId: 12,
    relay: "r",
    source: "shop",
    sourceRunId: "r",
    data: null,
  };
  expect(problemOf(EmitRequestSchema, { ...extras, signal: { ...signal, ...extras } })).toBeUndefined();
  expect(problemOf(EmitRequestSchema, { signal: { ...signal, run_id: "r", run: "r" } })).toBeUndefined();
  expect(problemOf(EmitRequestSchema, { signal: { ...signal, metadata: { run: "r" } } })).toBeUndefined();
  expect(
    problemOf(DataRequestSchema, '{"payload": {"field": 1}, "sent": 9123456789012345677}'),
  ).toBeUndefined();
});
