import { create } from "@bufbuild/protobuf";
import { timestampFromDate, timestampNow } from "@bufbuild/protobuf/wkt";
import {
  CommitRequestSchema,
  StreamRunRecordSchema,
  type Subscription,
  SubscriptionSchema,
} from "@weir/proto/weir/v1/checkpoint";
import { type Signal, SignalSchema, StepStatus } from "@weir/proto/weir/v1/stream";
import type { Action, Effects } from "@weir/proto/weir/v1/worker";
import { applyCommit, isLive, type LogEntry, planTurns, scannedTo } from "@weir/turns";
import { copyMetadata, JsonText } from "../json-text.ts";
import { encodeJson } from "../streams/json.ts";
import { checkRunId } from "../streams/run-id.ts";
import { policyOf } from "../streams/step-policy.ts";
import { type StreamStep, signalTypesOf } from "../streams/stream-step.ts";
import { runTurn } from "../streams/turn/run-turn.ts";
import type { TurnStart } from "../streams/turn/turn-context.ts";
import { encodeTurnValue } from "../streams/turn/turn-value.ts";
import type { RunStepOptions, StepOutcome, TestDeadLetter, TestSignal } from "./outcome.ts";
import { readOutcome } from "./read-outcome.ts";

const ONE_TURN = { turns: 1, bytes: Number.POSITIVE_INFINITY };
/** Retries do not wait here, so a step that retries without end would hang its test. */
const MAX_ATTEMPTS = 100;

/**
 * Gives `step` its first start and then `signals`, by the rules of a real run but with no server.
 * Retries do not wait, and what the step emits is listed and not delivered.
 */
export async function runStep(
  step: StreamStep,
  signals: readonly TestSignal[] = [],
  { runId = "default", checkpoint }: RunStepOptions = {},
): Promise<StepOutcome> {
  checkRunId(runId);
  const log = signals.map(entryOf);
  const actions: Action[] = [];
  const deadLetters: TestDeadLetter[] = [];
  const namespace = log.find(({ signal }) => signal?.sourceNamespace)?.signal?.sourceNamespace ?? "";
  let subscription = firstSubscription(step, checkpoint);
  while (isLive(subscription)) {
    const plan = planTurns(subscription, signalTypesOf(step), log.slice(scannedTo(subscription)), ONE_TURN);
    if (plan.turns.length === 0) break;
    const tried = await tryTurn({ ...startOf(step, runId, subscription), namespace }, plan.turns[0]);
    if (tried.deadLetter) deadLetters.push(tried.deadLetter);
    for (const action of tried.effects?.actions ?? []) actions.push(action);
    const commit = create(CommitRequestSchema, {
      stream: step.stream,
      runId,
      step: step.name,
      steps: [step.name],
      revision: subscription.revision,
      progress: plan.progressAfter[1],
      effects: tried.effects,
    });
    const record = create(StreamRunRecordSchema, { subscriptions: [subscription] });
    const committed = applyCommit(record, commit, timestampNow());
    if (!committed) throw new Error("a commit at the subscription's own revision was refused");
    subscription = committed.subscription;
  }
  return readOutcome(subscription, actions, deadLetters);
}

async function tryTurn(
  start: TurnStart,
  signal: Signal | undefined,
): Promise<{ effects?: Effects; deadLetter?: TestDeadLetter }> {
  const maxAttempts = Math.min(policyOf(start.step).retry.maxAttempts, MAX_ATTEMPTS);
  const neverLost = new AbortController().signal;
  for (let attempts = 1; ; attempts++) {
    const outcome = await runTurn(start, signal, neverLost);
    if ("effects" in outcome) return outcome;
    const { invalidPayload, message } = outcome.failure;
    if (!invalidPayload && attempts < maxAttempts) continue;
    const cause = invalidPayload ? "invalid_payload" : "turn_failed";
    return {
      deadLetter: { cause, error: message, attempts, signalId: signal?.id, signalType: signal?.type },
    };
  }
}

function firstSubscription(step: StreamStep, checkpoint: unknown): Subscription {
  const started = checkpoint !== undefined;
  return create(SubscriptionSchema, {
    step: step.name,
    state: { status: StepStatus.WAITING },
    progress: { started },
    checkpoint: started
      ? { case: "checkpointJson", value: encodeTurnValue("checkpoint", checkpoint) }
      : undefined,
  });
}

function startOf(
  step: StreamStep,
  runId: string,
  { state, checkpoint }: Subscription,
): Omit<TurnStart, "namespace"> {
  return {
    step,
    runId,
    timeoutMs: policyOf(step).timeoutMs,
    status: state?.status ?? StepStatus.WAITING,
    checkpointJson: checkpoint.case === "checkpointJson" ? checkpoint.value : undefined,
  };
}

function entryOf(
  {
    type,
    payload = {},
    payloadJson,
    id,
    metadata,
    sourceRunId,
    sourceNamespace,
    sourceStep,
    publishedAt,
  }: TestSignal,
  index: number,
): LogEntry {
  const sequence = index + 1;
  const signal = create(SignalSchema, {
    id: id ?? `signal-${sequence}`,
    type,
    payloadJson: encodeJson("payload", payloadJson === undefined ? payload : new JsonText(payloadJson)),
    publishedAt: timestampFromDate(publishedAt ?? new Date()),
    sequence: BigInt(sequence),
    sourceRunId,
    sourceNamespace,
    sourceStep,
    metadata: copyMetadata(metadata),
  });
  return { sequence, bytes: 0, signal };
}
