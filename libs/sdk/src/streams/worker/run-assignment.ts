import { create } from "@bufbuild/protobuf";
import { StepStatus } from "@weir/proto/weir/v1/stream";
import {
  type Assignment,
  type Effects,
  EffectsSchema,
  type Report,
  ReportSchema,
} from "@weir/proto/weir/v1/worker";
import type { Logger } from "../../logger.ts";
import { policyOf } from "../step-policy.ts";
import type { StreamStep } from "../stream-step.ts";
import { runTracedTurn } from "../turn/traced-turn.ts";
import type { TurnStart } from "../turn/turn-context.ts";

/** The longest that a finished turn waits for others to share its commit. */
const BATCH_MS = 25;
/**
 * Ends a batch early, because its emits and sends are committed in the run's record, which must fit in one
 * broker message.
 */
const BATCH_ACTION_BYTES = 128 * 1024;

export interface AssignmentAbortSignals {
  /** Once it aborts, no other turn begins. */
  stop: AbortSignal;
  /** Aborts when no report can reach the gateway any more. */
  lost: AbortSignal;
}

/** Runs an assignment's turns in order and reports them. */
export async function runAssignment(
  step: StreamStep,
  { id, runId, namespace, status, checkpointJson, firstStart, signals }: Assignment,
  send: (report: Report) => void,
  { stop, lost }: AssignmentAbortSignals,
  logger: Logger,
): Promise<void> {
  const start: TurnStart = {
    step,
    timeoutMs: policyOf(step).timeoutMs,
    runId,
    namespace,
    status,
    checkpointJson,
  };
  const deadline = performance.now() + BATCH_MS;
  let report = create(ReportSchema, { assignmentId: id });
  let late = false;
  let actionBytes = 0;
  const timer = setTimeout(() => {
    late = true;
    if (report.turns === 0) return;
    send({ ...report, more: true });
    report = create(ReportSchema, { assignmentId: id });
  }, BATCH_MS);

  for (const signal of firstStart ? [undefined, ...signals] : signals) {
    if (stop.aborted) break;
    const outcome = await runTracedTurn(start, signal, lost);
    if ("failure" in outcome) {
      report.failure = outcome.failure;
      const turn = signal
        ? `signal ${JSON.stringify(signal.type)} (${JSON.stringify(signal.id)})`
        : "its first start";
      const where = `Step "${step.name}" of stream "${step.stream}", run ${JSON.stringify(runId)}`;
      const thrown = "thrown" in outcome ? [outcome.thrown] : [];
      logger.error(`${where}, failed on ${turn}: ${outcome.failure.message}`, ...thrown);
      break;
    }
    const { effects } = outcome;
    report.turns++;
    report.effects = combine(report.effects, effects);
    start.checkpointJson = effects.checkpointJson ?? start.checkpointJson;
    start.status = effects.state?.status ?? start.status;
    actionBytes += outcome.actionBytes;
    // The clock is read too, because turns that never yield keep the timer from firing.
    const full = late || performance.now() > deadline || actionBytes > BATCH_ACTION_BYTES;
    if (full || start.status !== StepStatus.WAITING) break;
  }
  clearTimeout(timer);
  send(report);
}

function combine(earlier: Effects | undefined, later: Effects): Effects {
  if (!earlier) return later;
  return create(EffectsSchema, {
    state: later.state ?? earlier.state,
    checkpointJson: later.checkpointJson ?? earlier.checkpointJson,
    resultJson: later.resultJson ?? earlier.resultJson,
    actions: earlier.actions.concat(later.actions),
    traceparent: later.traceparent,
  });
}
