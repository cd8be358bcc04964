import { create } from "@bufbuild/protobuf";
import { Blame, type DeadLetter, DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import type { Signal } from "@weir/proto/weir/v1/stream";
import { type RetryPolicy, type TurnFailure, TurnFailureSchema } from "@weir/proto/weir/v1/worker";
import { backoffDelay } from "@weir/tasks";
import { traceIdOf } from "@weir/telemetry/spans";
import type { RunName, Shard } from "../dispatcher-shard.ts";
import { addLoss, isSuspect, judgeFailure, judgeLosses, type Verdict } from "./retry-policy.ts";
import type { Standing } from "./retry-state.ts";

const MAX_ERROR_LENGTH = 2_000;
const MISMATCH_BACKOFF = { baseMs: 10, maxMs: 1_000 };
/** About five seconds, which is longer than chance keeps a turn from the worker that wants it. */
const WARN_AT_MISMATCHES = 10;

/** Why a turn was not committed. */
export type Setback =
  | { kind: "failed"; failure: TurnFailure }
  | { kind: "refused"; reason: string }
  | { kind: "lost"; blame: Blame }
  | { kind: "not-subscribed" };

export interface StuckTurn extends RunName {
  step: string;
  /** Undefined for the first start. */
  signal: Signal | undefined;
  /** It and those behind it in its batch. Any of them may have caused a refusal or a loss. */
  suspects: number;
  retry: RetryPolicy | undefined;
}

/** Notes a setback in `standing`, which then waits for the next try. Returns a dead letter if there is to be none. */
export function onSetback(
  { broker: { log } }: Shard,
  standing: Standing,
  { stream, runId, step, signal, suspects, retry }: StuckTurn,
  setback: Setback,
): DeadLetter | undefined {
  const about = { stream, run: runId, step, signal: signal?.id, trace_id: traceIdOf(signal?.traceparent) };
  const follow = (verdict: Verdict, attempts: number, message: string): DeadLetter | undefined => {
    if ("retryInMs" in verdict) return void standing.waitFor(verdict.retryInMs);
    return create(DeadLetterSchema, {
      stream,
      runId,
      step,
      cause: verdict.deadLetter,
      errorMessage: message,
      attempts,
      sequence: signal?.sequence,
      runSequence: signal?.runSequence,
      signalId: signal?.id,
      signalType: signal?.type,
      traceparent: signal?.traceparent,
    });
  };

  if (setback.kind === "not-subscribed") {
    if (++standing.mismatches === WARN_AT_MISMATCHES)
      log.warn({ ...about, type: signal?.type }, "a signal waits for a worker that subscribes to its type");
    return void standing.waitFor(backoffDelay(standing.mismatches - 1, MISMATCH_BACKOFF));
  }
  if (setback.kind === "lost") {
    standing.losses = addLoss(standing.losses, setback.blame);
    const losses = standing.losses.possible + standing.losses.likely;
    if (isSuspect(standing.losses) && setback.blame !== Blame.UNSPECIFIED) {
      standing.singly = Math.max(standing.singly, suspects);
      log.warn({ ...about, losses }, "a worker was lost again with this turn, which now goes by itself");
    }
    const message = `a worker was lost ${losses} times while it had this turn. The turn may crash its process or block its event loop`;
    return follow(judgeLosses(standing.losses), losses, message);
  }
  if (setback.kind === "refused" && suspects > 1) {
    standing.singly = suspects;
    return undefined;
  }
  const failure =
    setback.kind === "failed" ? setback.failure : create(TurnFailureSchema, { message: setback.reason });
  const attempts = ++standing.attempts;
  const cause = failure.message.slice(0, MAX_ERROR_LENGTH);
  const verdict = judgeFailure(failure, attempts, retry);
  if ("retryInMs" in verdict)
    log.warn({ ...about, attempts, cause }, "a turn failed, and will be tried again");
  return follow(verdict, attempts, cause);
}
