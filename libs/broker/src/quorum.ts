import type { JetStreamClient } from "@nats-io/jetstream";
import { pause } from "@weir/tasks";
import type { Logger } from "@weir/telemetry";
import { describeFailure } from "./failure.ts";
import { subjects } from "./names.ts";

const PROBE_EVERY_MS = 1_000;
const PROBE_TIMEOUT_MS = 2_000;
/** One slow answer on a busy machine should not take a replica out of its load balancer. */
const FAILURES_TO_LOSE = 2;

/** Whether the cluster commits writes. A node that has lost its quorum keeps its connections, and for a while answers reads. */
export class Quorum {
  #failures = 0;

  get held(): boolean {
    return this.#failures < FAILURES_TO_LOSE;
  }

  /** Probes until `signal` aborts. */
  async watch(js: JetStreamClient, log: Logger, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await js.publish(subjects.quorumProbe, undefined, { timeout: PROBE_TIMEOUT_MS });
        if (!this.held) log.info("the broker's cluster commits writes again");
        this.#failures = 0;
      } catch (error) {
        if (++this.#failures === FAILURES_TO_LOSE)
          log.warn({ cause: describeFailure(error) }, "the broker's cluster commits no writes");
      }
      await pause(PROBE_EVERY_MS, signal);
    }
  }
}
