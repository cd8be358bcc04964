import { create } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { StepStatus, type Signal as WireSignal } from "@weir/proto/weir/v1/stream";
import { type Effects, EffectsSchema, type TurnFailure, TurnFailureSchema } from "@weir/proto/weir/v1/worker";
import { describeThrown } from "../../describe-thrown.ts";
import { warnOfLongInteger } from "../../long-integer-warning.ts";
import { WeirError } from "../../weir-error.ts";
import { decodeJson, decodeText } from "../json.ts";
import type { Signal } from "../signal.ts";
import { isList, type StreamStep } from "../stream-step.ts";
import { withContext } from "./context-functions.ts";
import { TurnActions } from "./turn-actions.ts";
import {
  type SignalDecision,
  signalContext,
  stepContext,
  stepState,
  type TurnStart,
} from "./turn-context.ts";
import { TurnGuard } from "./turn-guard.ts";

export type TurnOutcome =
  { effects: Effects; actionBytes: number } | { failure: TurnFailure; thrown?: unknown };

/** Runs the user's code for one signal, or without one for the first start. It never rejects. */
export async function runTurn(
  start: TurnStart,
  received: WireSignal | undefined,
  lost: AbortSignal,
): Promise<TurnOutcome> {
  const guard = new TurnGuard(lost);
  const run = (): Promise<TurnOutcome> => runHandlers(start, received, guard);
  try {
    return await (start.timeoutMs > 0 ? withTimeout(start.timeoutMs, guard, run) : run());
  } catch (error) {
    return { failure: create(TurnFailureSchema, describeThrown(error)), thrown: error };
  } finally {
    guard.end();
  }
}

async function withTimeout(
  ms: number,
  guard: TurnGuard,
  run: () => Promise<TurnOutcome>,
): Promise<TurnOutcome> {
  const deadline = performance.now() + ms;
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), ms);
  });
  const outcome = await Promise.race([run(), expiry]).finally(() => clearTimeout(timer));
  // The clock is read too, because a turn that never yields keeps the timer from firing.
  if (outcome && performance.now() <= deadline) return outcome;
  const error = new WeirError("deadline_exceeded", `The turn timed out after ${ms} ms.`);
  guard.timeOut(error);
  throw error;
}

async function runHandlers(
  start: TurnStart,
  received: WireSignal | undefined,
  guard: TurnGuard,
): Promise<TurnOutcome> {
  const { step, runId, namespace } = start;
  let signal: Signal | undefined;
  if (received) {
    const checked = await checkPayload(step, received);
    if (checked.issues) {
      const { message } = describeThrown(checked.issues.map(describeIssue).join("; "));
      return { failure: create(TurnFailureSchema, { message, invalidPayload: true }) };
    }
    signal = signalOf(start, received, checked.value);
  }
  const decision = signal && step.onSignal ? await decide(start, signal, guard) : "resume";
  if (decision !== "resume") return { effects: create(EffectsSchema, { state: decision }), actionBytes: 0 };
  guard.checkInTime();
  const effects = create(EffectsSchema, { state: stepState(StepStatus.WAITING) });
  const actions = new TurnActions({ stream: step.stream, runId, namespace }, step.name, received);
  const context = stepContext(start, signal, guard, effects, actions);
  await withContext(context, guard, () => step.run(context));
  effects.actions = actions.list;
  return { effects, actionBytes: actions.bytes };
}

async function decide(
  start: TurnStart,
  signal: Signal,
  guard: TurnGuard,
): Promise<SignalDecision | undefined> {
  let decision: SignalDecision | undefined;
  const context = signalContext(start, guard, (made) => {
    decision = made;
  });
  await start.step.onSignal?.(signal, context);
  return decision;
}

async function checkPayload(
  { name, signals }: StreamStep,
  { type, payloadJson }: WireSignal,
): Promise<StandardSchemaV1.Result<unknown>> {
  const value = decodeJson(payloadJson);
  warnOfLongInteger(`Step "${name}"`, value, "signal.payloadJson", "payload");
  if (isList(signals)) {
    if (signals.includes(type)) return { value };
  } else if (Object.hasOwn(signals, type) && signals[type]) {
    return signals[type]["~standard"].validate(value);
  }
  throw new Error(`this worker's step "${name}" does not subscribe to "${type}"`);
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const keys = path.map((part) => String(typeof part === "object" ? part.key : part));
  return `${["payload", ...keys].join(".")}: ${message}`;
}

function signalOf({ step, runId }: TurnStart, received: WireSignal, payload: unknown): Signal {
  const signal = {
    id: received.id,
    stream: step.stream,
    runId,
    type: received.type,
    payload,
    payloadJson: decodeText(received.payloadJson),
    publishedAt: received.publishedAt ? timestampDate(received.publishedAt) : new Date(0),
    sequence: Number(received.sequence),
    runSequence: Number(received.runSequence),
    sourceRunId: received.sourceRunId || undefined,
    sourceNamespace: received.sourceNamespace || undefined,
    sourceStep: received.sourceStep || undefined,
    metadata: received.metadata,
  };
  // Not enumerable, so that a signal that is logged or saved holds its payload once.
  return Object.defineProperty(signal, "payloadJson", { enumerable: false });
}
