import type { Logger } from "@weir/telemetry";

/** Drops are logged at most this often for a step and reason, since a broken template fails fifty times a second. */
const LOG_EVERY_MS = 10_000;

export interface StepCounts {
  sent: number;
  /** By sender. */
  routed: Map<string, number>;
  filtered: number;
  /** By reason. */
  drops: Map<string, { count: number; cause: string; loggedAt: number }>;
  recorded: number;
  /** The latest event time among the packets it sent, in Unix milliseconds. */
  watermark?: number;
}

/**
 * Counts, for each step of a run, the packets that were sent, routed, filtered and dropped. The metrics and a run's
 * description read them. They are in memory only, so they start from zero whenever a hub loads the run.
 */
export class PacketCounts {
  readonly #log: Logger;
  readonly #steps = new Map<string, StepCounts>();

  constructor(log: Logger) {
    this.#log = log;
  }

  of(step: string): StepCounts {
    let counts = this.#steps.get(step);
    if (!counts) {
      counts = { sent: 0, routed: new Map(), filtered: 0, drops: new Map(), recorded: 0 };
      this.#steps.set(step, counts);
    }
    return counts;
  }

  route(from: string, to: string): void {
    const { routed } = this.of(to);
    routed.set(from, (routed.get(from) ?? 0) + 1);
  }

  /** Counts packets that do not reach `step`, and logs a sample. */
  drop(step: string, reason: string, cause: string = "", count: number = 1): void {
    const { drops } = this.of(step);
    const entry = drops.get(reason) ?? { count: 0, cause, loggedAt: Number.NEGATIVE_INFINITY };
    drops.set(reason, entry);
    entry.count += count;
    entry.cause = cause.slice(0, 500);
    // An interrupt is meant to drop packets.
    if (reason === "interrupted" || performance.now() - entry.loggedAt < LOG_EVERY_MS) return;
    entry.loggedAt = performance.now();
    this.#log.warn({ step, reason, cause: entry.cause || undefined, total: entry.count }, "dropped a packet");
  }
}
