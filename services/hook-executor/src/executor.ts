import type { Broker } from "@weir/broker";
import type { HttpSender } from "@weir/hooks/engine";
import type { Logger } from "@weir/telemetry";
import type { AppliedHooks } from "./applied-hooks.ts";
import type { History } from "./history.ts";
import type { Counters } from "./metrics.ts";

/** What the shards of one replica share. */
export interface Executor {
  broker: Broker;
  log: Logger;
  applied: AppliedHooks;
  sender: HttpSender;
  history: History;
  counters: Counters;
}

/** A shard stops in two stages, so that a call under way can end and be recorded instead of repeated. */
export interface Stopping {
  /** Begin nothing more. */
  draining: AbortSignal;
  /** Abandon the calls under way. */
  cutOff: AbortSignal;
}
