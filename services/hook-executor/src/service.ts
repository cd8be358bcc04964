import { serveShards } from "@weir/broker";
import { HttpSender } from "@weir/hooks/engine";
import type { Service } from "@weir/service";
import { AppliedHooks } from "./applied-hooks.ts";
import type { Executor } from "./executor.ts";
import { History } from "./history.ts";
import { createCounters } from "./metrics.ts";
import { serveShard } from "./shard.ts";

const NAME = "hook-executor";

export interface HookExecutorOptions {
  /** Whether a hook may call a loopback address: only where Weir runs on its user's own machine. */
  allowLoopback: boolean;
}

/** Consumes lifecycle events, calls the hooks that their owners declare, and records what each did. */
export function hookExecutor({ allowLoopback }: HookExecutorOptions): Service {
  return {
    name: NAME,
    async run({ broker, log, metrics }, signal): Promise<void> {
      const executor: Executor = {
        broker,
        log,
        applied: new AppliedHooks(broker),
        sender: new HttpSender({ allowLoopback }),
        history: new History(broker),
        counters: createCounters(metrics),
      };
      try {
        await serveShards(broker, NAME, signal, (shard, owned) => serveShard(executor, shard, owned));
      } finally {
        await executor.sender.close();
      }
    },
  };
}
