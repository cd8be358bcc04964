import type { Logger } from "@weir/telemetry";
import type { ExecutorMetrics } from "./metrics.ts";

/** What each loss means, and what to do about it. The error itself is not logged, since it may quote a secret. */
const MESSAGES = {
  definition:
    "a definition was stored under other secrets, or is damaged. Its events wait for up to a day: apply it again, or restore the secrets",
  responses:
    "a run's captured responses were stored under other secrets, or are damaged. Its hooks run without them",
  history: "an event's history is damaged. Its hooks run again",
  cursor: "a shard's cursor is damaged. Its events are read again from the oldest",
  agent:
    "an agent was stored under other secrets, or is damaged. Its hooks wait until it registers again, or the secrets are restored",
  agent_event: "an agent's event was stored under other secrets, or is damaged or gone. Its hooks do not run",
} as const;

/** Counts and logs something stored that cannot be decoded or unsealed. */
export type ReportUnreadable = (kind: keyof typeof MESSAGES, about: Record<string, unknown>) => void;

export function unreadableReporter(log: Logger, metrics: ExecutorMetrics): ReportUnreadable {
  return (kind, about) => {
    metrics.unreadable.inc({ kind });
    log.error({ kind, ...about }, MESSAGES[kind]);
  };
}

/** Undefined if `read` throws. It must only decode, so that no failure of the broker is taken for damage. */
export function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
