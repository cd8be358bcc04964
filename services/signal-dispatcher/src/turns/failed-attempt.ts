import { create } from "@bufbuild/protobuf";
import { Blame, type DeadLetter, DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import type { Signal } from "@weir/proto/weir/v1/stream";
import { type RetryPolicy, type TurnFailure, TurnFailureSchema } from "@weir/proto/weir/v1/worker";
import { backoffDelay } from "@weir/tasks";
import { traceIdOf } from "@weir/telemetry/spans";
import type { DispatcherShard, RunName } from "../shard-context.ts";
import {
  addLoss,
  decideAfterFailure,
  decideAfterLosses,
  isSuspect,
  type RetryDecision,
} from "./retry-policy.ts";
import type { RetryState } from "./retry-state.ts";

const MAX_ERROR_LENGTH = 2_000;
const MAX_STACK_LENGTH = 8_000;
const MISMATCH_BACKOFF = { baseMs: 10, maxMs: 1_000 };
/**
 * About five seconds of tries. During a deploy, chance alone rarely keeps a turn from the worker that wants
 * it for so long.
 */
const WARN_AT_MISMATCHES = 10;

/** Why a turn was not committed. */
export type FailedAttempt =
  | { kind: "failed"; failure: TurnFailure }
  | { kind: "refused"; reason: string }
  | { kind: "lost"; blame: Blame }
  | { kind: "not-subscribed" };

export interface FailedTurn extends RunName {
  step: string;
  /** Undefined for the first start. */
  signal: Signal | undefined;
  /**
   * The number of turns from this one to the end of its batch. Any of them may have caused a refusal or a
   * loss.
   */
  turnsLeft: number;
  retry: RetryPolicy | undefined;
}

/**
 * Counts a failed attempt in `retryState`, and sets up the next try: after a backoff, or at once and one turn
 * at a time if a whole batch was refused. Returns a dead letter if there is to be no next try.
 */
export function recordFailedAttempt(
  { broker: { log } }: DispatcherShard,
  retryState: RetryState,
  { stream, runId, step, signal, turnsLeft, retry }: FailedTurn,
  failedAttempt: FailedAttempt,
): DeadLetter | undefined {
  const about = { stream, run: runId, step, signal: signal?.id, trace_id: traceIdOf(signal?.traceparent) };
  const applyDecision = (
    decision: RetryDecision,
    attempts: number,
    message: string,
  ): DeadLetter | undefined => {
    if ("retryInMs" in decision) return void retryState.backOff(decision.retryInMs);
    return create(DeadLetterSchema, {
      stream,
      runId,
      step,
      cause: decision.deadLetter,
      errorMessage: message,
      errorStack:
        failedAttempt.kind === "failed" ? failedAttempt.failure.stack.slice(0, MAX_STACK_LENGTH) : "",
      attempts,
      sequence: signal?.sequence,
      runSequence: signal?.runSequence,
      signalId: signal?.id,
      signalType: signal?.type,
      traceparent: signal?.traceparent,
    });
  };

  if (failedAttempt.kind === "not-subscribed") {
    if (++retryState.mismatches === WARN_AT_MISMATCHES)
      log.warn({ ...about, type: signal?.type }, "a signal waits for a worker that subscribes to its type");
    return void retryState.backOff(backoffDelay(retryState.mismatches - 1, MISMATCH_BACKOFF));
  }
  if (failedAttempt.kind === "lost") {
    retryState.losses = addLoss(retryState.losses, failedAttempt.blame);
    const losses = retryState.losses.possible + retryState.losses.likely;
    if (isSuspect(retryState.losses) && failedAttempt.blame !== Blame.UNSPECIFIED) {
      retryState.unbatchedTurns = Math.max(retryState.unbatchedTurns, turnsLeft);
      log.warn({ ...about, losses }, "a worker was lost again with this turn, which now goes by itself");
    }
    const message = `a worker was lost ${losses} times while it had this turn. The turn may crash its process or block its event loop`;
    return applyDecision(decideAfterLosses(retryState.losses), losses, message);
  }
  if (failedAttempt.kind === "refused" && turnsLeft > 1) {
    retryState.unbatchedTurns = turnsLeft;
    return undefined;
  }
  const failure =
    failedAttempt.kind === "failed"
      ? failedAttempt.failure
      : create(TurnFailureSchema, { message: failedAttempt.reason });
  const attempts = ++retryState.attempts;
  const cause = failure.message.slice(0, MAX_ERROR_LENGTH);
  const decision = decideAfterFailure(failure, attempts, retry);
  if ("retryInMs" in decision)
    log.warn({ ...about, attempts, cause }, "a turn failed, and will be tried again");
  return applyDecision(decision, attempts, cause);
}
