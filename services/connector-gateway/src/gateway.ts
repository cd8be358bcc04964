import type { HandlerContext } from "@connectrpc/connect";
import type { CallOptions } from "@weir/broker";
import type { ServiceContext } from "@weir/service";

/** What every route of the gateway works with. */
export interface Gateway extends ServiceContext {
  /** Aborts when the gateway begins to shut down. Open calls then have a few seconds to end. */
  draining: AbortSignal;
}

/** Options for passing a client's call on to another service. */
export function onBehalfOf(context: HandlerContext, shard?: number): CallOptions {
  return { shard, signal: context.signal };
}
