export interface BackoffPolicy {
  baseMs: number;
  maxMs: number;
}

/** The wait before retry `attempt` (from 0): doubling, capped, and spread by ±20% so that clients part ways. */
export function backoffDelay(attempt: number, { baseMs, maxMs }: BackoffPolicy): number {
  return Math.min(baseMs * 2 ** attempt, maxMs) * (0.8 + Math.random() * 0.4);
}
