import type { Broker } from "@weir/broker";
import type { HookEngine, HookHost } from "@weir/hooks/engine";
import type { Secrets } from "@weir/secrets";
import type { Logger } from "@weir/telemetry";
import type { RunResponses } from "./delivery/run-responses.ts";
import type { AppliedHooks } from "./events/applied-hooks.ts";
import type { HookHistory } from "./history/hook-history.ts";
import type { ExecutorMetrics } from "./metrics.ts";
import type { ReportUnreadable } from "./unreadable.ts";

/** The connections, stores and hook engine that all shards of one replica share. */
export interface ExecutorContext {
  broker: Broker;
  log: Logger;
  applied: AppliedHooks;
  secrets: Secrets;
  host: HookHost;
  engine: HookEngine;
  responses: RunResponses;
  history: HookHistory;
  metrics: ExecutorMetrics;
  reportUnreadable: ReportUnreadable;
}
