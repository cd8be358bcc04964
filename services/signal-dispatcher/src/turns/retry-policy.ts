import { Blame, DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import type { RetryPolicy, TurnFailure } from "@weir/proto/weir/v1/worker";
import { backoffDelay } from "@weir/tasks";

/** About three seconds in all, during which the step's later signals wait. */
const DEFAULT_RETRY = { attempts: 5, baseMs: 200, maxMs: 5_000 };
const LOSS_BACKOFF = { baseMs: 50, maxMs: 5_000 };
/**
 * One lost worker may be an ordinary kill. After two, the turn is a suspect: it is offered alone, so that a
 * further loss can be blamed on it.
 */
const SUSPECT_AFTER = 2;
/**
 * A loss is likely the turn's fault if the worker dies within a second of getting it. Unrelated kills would
 * hardly do that five times.
 */
const MAX_LIKELY_LOSSES = 5;
/** For a turn that brings its worker down only after running for a while. */
const MAX_POSSIBLE_LOSSES = 20;

export type RetryDecision = { retryInMs: number } | { deadLetter: DeadLetterCause };

/** How often a turn was offered and its worker never answered: in all, and by how likely the turn is to blame. */
export interface WorkerLosses {
  all: number;
  possible: number;
  likely: number;
}

export const NO_LOSSES: WorkerLosses = { all: 0, possible: 0, likely: 0 };

/** What follows a turn's failure, when it has now been tried `attempts` times. */
export function decideAfterFailure(
  failure: TurnFailure,
  attempts: number,
  policy?: RetryPolicy,
): RetryDecision {
  if (failure.invalidPayload) return { deadLetter: DeadLetterCause.INVALID_PAYLOAD };
  if (attempts >= (policy?.maxAttempts ?? DEFAULT_RETRY.attempts))
    return { deadLetter: DeadLetterCause.TURN_FAILED };
  const baseMs = policy?.initialDelayMs ?? DEFAULT_RETRY.baseMs;
  const maxMs = policy?.maxDelayMs ?? Math.max(baseMs, DEFAULT_RETRY.maxMs);
  // Past 32 doublings every delay is at its cap, and zero times an overflow is not a number.
  return { retryInMs: backoffDelay(Math.min(attempts - 1, 32), { baseMs, maxMs }) };
}

export function addLoss({ all, possible, likely }: WorkerLosses, blame: Blame): WorkerLosses {
  return {
    all: all + 1,
    possible: possible + Number(blame === Blame.POSSIBLE),
    likely: likely + Number(blame === Blame.LIKELY),
  };
}

export function isSuspect({ possible }: WorkerLosses): boolean {
  return possible >= SUSPECT_AFTER;
}

export function decideAfterLosses({ all, possible, likely }: WorkerLosses): RetryDecision {
  if (likely >= MAX_LIKELY_LOSSES || possible >= MAX_POSSIBLE_LOSSES)
    return { deadLetter: DeadLetterCause.WORKER_LOST };
  return { retryInMs: backoffDelay(all - 1, LOSS_BACKOFF) };
}
