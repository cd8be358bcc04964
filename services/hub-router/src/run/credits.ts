import type { Load } from "../inbox/backlog.ts";
import { leastOf, NO_CREDIT } from "../inbox/pacer.ts";
import type { PlannedStep } from "../routing/plan.ts";
import { isHeld } from "../routing/readiness.ts";
import type { Run } from "./run.ts";

/**
 * Backpressure. The hub never stops reading the ingress log, which other runs share. It slows a
 * producer through the credit that the producer's gateway must ask for.
 */
export class Credits {
  readonly #run: Run;
  /** Steps that asked for credit and got none. */
  readonly #starved = new Set<PlannedStep>();

  constructor(run: Run) {
    this.#run = run;
  }

  grant(sender: PlannedStep, wanted: number): Load {
    const run = this.#run;
    // A cancelled run takes nothing new, while what is inside may still flow to the end.
    if (run.record.cancelTime && sender.sources.length === 0) return NO_CREDIT;
    const credits = this.#targetsOf(sender).map((target) => {
      const credit = run.inboxOf(target).pacer.credit(wanted, this.#isReading(target), performance.now());
      // The target may have finished packets that its gateway has seen no reason to report yet.
      if (credit.messages === 0) run.nudge(run.session(target));
      return credit;
    });
    const credit = leastOf(credits, wanted);
    if (credit.messages === 0) this.#starved.add(sender);
    return credit;
  }

  /** Whether to ask `sender` to pause. A buffer that drops does so only while its step is reading. */
  isPaused(sender: PlannedStep): boolean {
    return this.#targetsOf(sender).some((target) => {
      const { pacer, policy } = this.#run.inboxOf(target);
      return pacer.paused && (policy.whenFull === "slow_producer" || this.#isReading(target));
    });
  }

  /** Tells the sessions what they need to know after inboxes have grown or shrunk. */
  review(): void {
    const run = this.#run;
    const crossed = [...run.inboxes.values()].filter(({ pacer }) => pacer.review());
    if (crossed.length > 0) run.nudgeAll();
    for (const step of run.shrunk) run.nudge(run.session(step));
    run.shrunk.clear();
  }

  /** Some inbox has shrunk. */
  onRoom(): void {
    this.#run.alarm.touch();
    this.review();
    for (const step of this.#starved) this.#run.nudge(this.#run.session(step));
    this.#starved.clear();
  }

  #targetsOf(sender: PlannedStep): PlannedStep[] {
    return sender.reach.filter(({ inbox }) => inbox);
  }

  #isReading(step: PlannedStep): boolean {
    return this.#run.isConnected(step) && !isHeld(step, this.#run.record);
  }
}
