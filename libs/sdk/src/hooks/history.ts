import type { PageOptions } from "../paging/page.ts";

export interface AgentSummary {
  id: string;
  name: string;
  phase: string;
  activity: string | undefined;
  /** `lost` if the agent fell silent, and `released` if it ended in good order. */
  lease: "held" | "lost" | "released";
  leaseMs: number;
  startTime: Date;
  endTime: Date | undefined;
  hooks: ConfiguredHook[];
}

/** The part of a hook that cannot hold a secret. */
export interface ConfiguredHook {
  name: string;
  on: string[];
  action: string;
  runIn: "agent" | "executor";
  blocking: boolean;
  onError: string;
  timeoutMs: number;
  debounceMs: number | undefined;
}

export type HookOwner =
  | { kind: "agent"; id: string; name: string }
  | { kind: "story"; namespace: string; name: string; run: string }
  | { kind: "stream"; name: string; run: string };

/** One hook on one event, through all its attempts. */
export interface HookExecution {
  /** What `redriveHook` takes. */
  ref: string;
  /** What the receiver got as `X-Scion-Hook-ID`. */
  id: string;
  hook: string;
  owner: HookOwner;
  event: string;
  eventTime: Date;
  runIn: "agent" | "executor";
  status: "retrying" | "succeeded" | "failed" | "skipped";
  /** Why it was skipped, or why its last attempt failed. */
  cause: string | undefined;
  /** Of all attempts, without the waits between them. */
  durationMs: number;
  attempts: HookAttempt[];
  redrivable: boolean;
}

export interface HookAttempt {
  startTime: Date;
  durationMs: number;
  httpStatus: number | undefined;
  /** Undefined if it succeeded. */
  cause: string | undefined;
}

/** At most one of `agentId`, `story` and `stream`. With none, everybody's executions are listed. */
export interface ListHookExecutionsOptions extends PageOptions {
  agentId?: string;
  story?: string;
  /** The Story's, by default `default`. */
  namespace?: string;
  stream?: string;
  /** Only this Story run's or stream run's. */
  run?: string;
  /** Only those that failed. */
  failed?: boolean;
}

export interface HookDryRun {
  hook: string;
  /** As `weir hooks test` prints it. */
  text: string;
}
