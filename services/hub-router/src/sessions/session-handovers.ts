import type { PlannedStep } from "../routing/routing-plan.ts";

/** A waiting session asks ten times a second. After this long without, it has given up. */
const ABANDONED_MS = 2_000;
const DEFAULT_DRAIN_SECONDS = 30;

interface Handover {
  /** The session that is draining. */
  from: string;
  since: number;
  askedAt: number;
  drained: boolean;
}

/**
 * Under drain_cutover and blue_green, makes a step's new session wait until the old one has finished its packets in
 * flight, or the drain timeout has passed. It holds at most one handover for each step, in memory only. After a
 * crash, the waiting session's next request begins the handover, and its timeout, again.
 */
export class SessionHandovers {
  readonly #open = new Map<PlannedStep, Handover>();

  /** A new session asks to replace session `from`. */
  mustWait(step: PlannedStep, from: string, now: number): boolean {
    const { strategy = "rolling", drainTimeoutSeconds = DEFAULT_DRAIN_SECONDS } = step.settings.lifecycle;
    if (strategy === "rolling") return false;
    const handover = this.#current(step, from, now) ?? { from, since: now, askedAt: now, drained: false };
    this.#open.set(step, handover);
    handover.askedAt = now;
    return !handover.drained && now - handover.since < drainTimeoutSeconds * 1_000;
  }

  isDraining(step: PlannedStep, session: string, now: number): boolean {
    return this.#current(step, session, now) !== undefined;
  }

  onDrained(step: PlannedStep, session: string): void {
    const handover = this.#open.get(step);
    if (handover?.from === session) handover.drained = true;
  }

  #current(step: PlannedStep, from: string, now: number): Handover | undefined {
    const handover = this.#open.get(step);
    return handover?.from === from && now - handover.askedAt < ABANDONED_MS ? handover : undefined;
  }
}
