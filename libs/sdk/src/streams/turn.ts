import { create } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { StepStatus, type Signal as WireSignal } from "@weir/proto/weir/v1/stream";
import { type Effects, EffectsSchema, type TurnFailure, TurnFailureSchema } from "@weir/proto/weir/v1/worker";
import { messageOf } from "@weir/tasks";
import { type Decision, signalContext, stepContext, stepState, type TurnStart } from "./context.ts";
import { decodeJson } from "./json.ts";
import type { Signal } from "./signal.ts";
import { isList, type StreamStep } from "./stream-step.ts";

export type TurnOutcome = { effects: Effects } | { failure: TurnFailure };

/** Runs the user's code for one signal, or without one for the first start. It never rejects. */
export async function runTurn(start: TurnStart, received: WireSignal | undefined): Promise<TurnOutcome> {
  try {
    let signal: Signal | undefined;
    if (received) {
      const checked = await checkPayload(start.step, received);
      if (checked.issues) return failed(checked.issues.map(describeIssue).join("; "), true);
      signal = signalOf(start, received, checked.value);
    }
    const decision = signal ? await decide(start, signal) : "resume";
    if (decision !== "resume") return { effects: create(EffectsSchema, { state: decision }) };
    const effects = create(EffectsSchema, { state: stepState(StepStatus.WAITING) });
    await start.step.run(stepContext(start, signal, received?.traceparent, effects));
    // A copy, so that work which the step left running cannot add to a finished turn.
    return { effects: { ...effects, emits: [...effects.emits] } };
  } catch (error) {
    return failed(messageOf(error), false);
  }
}

async function decide(start: TurnStart, signal: Signal): Promise<Decision | undefined> {
  if (!start.step.onSignal) return "resume";
  let decision: Decision | undefined;
  await start.step.onSignal(
    signal,
    signalContext(start, (made) => {
      decision = made;
    }),
  );
  return decision;
}

async function checkPayload(
  { name, signals }: StreamStep,
  { type, payloadJson }: WireSignal,
): Promise<StandardSchemaV1.Result<unknown>> {
  const value = decodeJson(payloadJson);
  if (isList(signals)) {
    if (signals.includes(type)) return { value };
  } else if (Object.hasOwn(signals, type) && signals[type]) {
    return signals[type]["~standard"].validate(value);
  }
  // During a deploy, the next try may reach a worker that has the newer step.
  throw new Error(`this worker's step "${name}" does not subscribe to "${type}"`);
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const keys = path.map((part) => String(typeof part === "object" ? part.key : part));
  return `${["payload", ...keys].join(".")}: ${message}`;
}

function signalOf({ step, runId }: TurnStart, received: WireSignal, payload: unknown): Signal {
  return {
    id: received.id,
    stream: step.stream,
    runId,
    type: received.type,
    payload,
    publishedAt: received.publishedAt ? timestampDate(received.publishedAt) : new Date(0),
    sequence: Number(received.sequence),
    runSequence: Number(received.runSequence),
    sourceRunId: received.sourceRunId || undefined,
  };
}

function failed(message: string, invalidPayload: boolean): TurnOutcome {
  return { failure: create(TurnFailureSchema, { message, invalidPayload }) };
}
