import { LANES, runOnLane } from "./lanes.ts";

interface DefinitionFile {
  name: string;
  content: string;
}

/** Each Story is named after the flow that it carries. */
const DELIVERY = {
  packets: "{semantics: at_least_once, ordering: per_stream, replay: {mode: durable}}",
  memory: "{semantics: at_least_once, ordering: per_stream}",
};

export const STORY_RUNS: readonly { flow: keyof typeof DELIVERY; lane: number; run: string }[] = (
  ["packets", "memory"] as const
).flatMap((flow) => LANES.map((lane) => ({ flow, lane, run: runOnLane("default", flow, lane) })));

export const STORY_FILES: readonly DefinitionFile[] = Object.entries(DELIVERY).map(([name, delivery]) => ({
  name: `${name}.yaml`,
  content: `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: {name: ${name}}
spec:
  pattern: realtime
  transports:
    - {name: main, transportRef: main, streaming: {delivery: ${delivery}}}
  steps:
    - {name: producer, ref: {name: producer}, transport: main}
    - {name: consumer, ref: {name: consumer}, transport: main, needs: [producer]}
`,
}));

/** The grace outlasts every fault, so that a caller is never taken for one who has hung up. */
export const CALL_FILE: DefinitionFile = {
  name: "call.yaml",
  content: `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: {name: call}
spec:
  pattern: realtime
  policy: {timeouts: {disconnectGrace: 10m}}
  transports:
    - {name: main, transportRef: main, streaming: {delivery: ${DELIVERY.packets}}}
  steps:
    - {name: caller, ref: {name: caller}, transport: main, repliesFrom: [tts]}
    - {name: stt, ref: {name: stt}, transport: main, needs: [caller]}
    - {name: tts, ref: {name: tts}, transport: main, needs: [stt]}
`,
};

/** A call into a dead link waits out its timeout, and the default of 10 s would hide Weir's own waits. */
function hook(event: string, url: string): string {
  return `{name: ${event.replace(".", "-")}, on: [${event}], action: {type: webhook, url: "${url}"}, on_error: retry, timeout: 3s}`;
}

export function streamFile(receiverUrl: string): DefinitionFile {
  const content = `apiVersion: weir.dev/v1alpha1
kind: Stream
metadata: {name: jobs}
spec:
  lifecycle_hooks:
    - ${hook("stream.completed", `${receiverUrl}/hooks_\${RUN_ID}`)}
`;
  return { name: "stream.yaml", content };
}

export function agentFile(receiverUrl: string): DefinitionFile {
  const content = `lifecycle_hooks:
  - ${hook("task-completed", `${receiverUrl}/agents_\${AGENT_NAME}_\${TASK_SUMMARY}`)}
  - ${hook("pre-stop", `${receiverUrl}/lapsed_\${AGENT_NAME}_\${TIMESTAMP}`)}
`;
  return { name: "scion-agent.yaml", content };
}
