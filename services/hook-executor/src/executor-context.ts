import type { Broker } from "@weir/broker";
import type { HookEngine, HookHost } from "@weir/hooks/engine";
import type { Secrets } from "@weir/secrets";
import type { Logger } from "@weir/telemetry";
import type { AppliedHooks } from "./events/applied-hooks.ts";
import type { History } from "./history/hook-history.ts";
import type { Counters } from "./metrics.ts";
import type { RunResponses } from "./delivery/run-responses.ts";
import type { ReportUnreadable } from "./unreadable.ts";

/** What the shards of one replica share. */
export interface Executor {
  broker: Broker;
  log: Logger;
  applied: AppliedHooks;
  secrets: Secrets;
  host: HookHost;
  engine: HookEngine;
  responses: RunResponses;
  history: History;
  counters: Counters;
  reportUnreadable: ReportUnreadable;
}

/** A shard stops in two stages, so that a call under way can end and be recorded instead of repeated. */
export interface Stopping {
  /** Begin nothing more. */
  draining: AbortSignal;
  /** Abandon the calls under way. */
  cutOff: AbortSignal;
}
