import type { Logger } from "@weir/telemetry";
import type { HubMetrics } from "../metrics.ts";

/** A broken template fails on every packet, fifty times a second. */
const LOG_EVERY_MS = 10_000;

/** Counts every packet of a run that does not reach a step, and logs a sample. */
export class Drops {
  readonly #metrics: HubMetrics;
  readonly #log: Logger;
  readonly #run: string;
  readonly #tallies = new Map<string, { total: number; loggedAt: number }>();

  constructor(metrics: HubMetrics, log: Logger, run: string) {
    this.#metrics = metrics;
    this.#log = log;
    this.#run = run;
  }

  count(step: string, reason: string, cause?: string): void {
    this.#metrics.dropped.inc({ storyrun: this.#run, step, reason });
    const key = `${step} ${reason}`;
    const tally = this.#tallies.get(key) ?? { total: 0, loggedAt: Number.NEGATIVE_INFINITY };
    this.#tallies.set(key, tally);
    tally.total++;
    if (performance.now() - tally.loggedAt < LOG_EVERY_MS) return;
    tally.loggedAt = performance.now();
    this.#log.warn({ step, reason, cause, total: tally.total }, "dropped a packet");
  }
}
