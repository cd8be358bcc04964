import { DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import type { TurnFailure } from "@weir/proto/weir/v1/worker";
import { type BackoffPolicy, backoffDelay } from "@weir/tasks";

export interface RetryPolicy extends BackoffPolicy {
  attempts: number;
}

/** About three seconds in all, during which the step's later signals wait. */
export const DEFAULT_RETRY: RetryPolicy = { attempts: 5, baseMs: 200, maxMs: 5_000 };

export type Verdict = { retryInMs: number } | { deadLetter: DeadLetterCause };

/** What follows a turn's failure, when it has now been tried `attempts` times. */
export function judgeFailure(failure: TurnFailure, attempts: number, policy: RetryPolicy): Verdict {
  if (failure.invalidPayload) return { deadLetter: DeadLetterCause.INVALID_PAYLOAD };
  if (attempts >= policy.attempts) return { deadLetter: DeadLetterCause.TURN_FAILED };
  return { retryInMs: backoffDelay(attempts - 1, policy) };
}
