import { NO_CREDIT, smallestCredit } from "../inbox/inbox-backpressure.ts";
import type { PacketAmount } from "../inbox/unacked-deliveries.ts";
import { isHeld } from "../routing/readiness-hooks.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";

/**
 * Gives each producer of a run its credit: the least that the inboxes of its targets allow. This is the only way to
 * slow a producer, because the hub never stops reading the ingress log, which other runs share. It holds the steps
 * that were refused credit, to tell their gateways when there is room. A crash loses that list, so a hub that loads a
 * run asks all its gateways to sync.
 */
export class ProducerCredits {
  readonly #run: StoryRunState;
  /** Steps that asked for credit and got none. */
  readonly #starved = new Set<PlannedStep>();
  /** Steps that had a packet waiting for credit when they last asked. */
  readonly blocked: Set<PlannedStep> = new Set();

  constructor(run: StoryRunState) {
    this.#run = run;
  }

  grant(sender: PlannedStep, wanted: number): PacketAmount {
    const credit = this.#creditOf(sender, wanted);
    if (wanted > 0 && credit.messages === 0) this.blocked.add(sender);
    else this.blocked.delete(sender);
    return credit;
  }

  #creditOf(sender: PlannedStep, wanted: number): PacketAmount {
    const run = this.#run;
    // A cancelled run takes nothing new, while what is inside may still flow to the end.
    if (run.stage === "cancelling" && sender.sources.length === 0) return NO_CREDIT;
    const credits = this.#targetsOf(sender).map((target) => {
      const credit = run
        .inboxOf(target)
        .backpressure.credit(wanted, this.#isReading(target), performance.now());
      // The inbox may only look full: the target's gateway can hold receipts that it has not reported yet, so ask for
      // them.
      if (credit.messages === 0) run.nudge(run.session(target));
      return credit;
    });
    const credit = smallestCredit(credits, wanted);
    if (credit.messages === 0) this.#starved.add(sender);
    return credit;
  }

  /** Whether to ask `sender` to pause. A buffer that drops does so only while its step is reading. */
  isPaused(sender: PlannedStep): boolean {
    return this.#targetsOf(sender).some((target) => {
      const { backpressure, policy } = this.#run.inboxOf(target);
      return backpressure.paused && (policy.whenFull === "slow_producer" || this.#isReading(target));
    });
  }

  /** Tells the sessions what they need to know after inboxes have grown or shrunk. */
  review(): void {
    const run = this.#run;
    const crossed = [...run.inboxes.values()].filter(({ backpressure }) => backpressure.review());
    if (crossed.length > 0) run.nudgeAll();
    for (const step of run.unreportedDrops) run.nudge(run.session(step));
    run.unreportedDrops.clear();
  }

  /** Call it when an inbox has lost packets. The steps that were refused credit are told to ask again. */
  onInboxShrunk(): void {
    this.#run.choreTimer.wakeSoon();
    this.review();
    for (const step of this.#starved) this.#run.nudge(this.#run.session(step));
    this.#starved.clear();
  }

  #targetsOf(sender: PlannedStep): PlannedStep[] {
    return [...sender.reach, ...sender.repliesTo].filter(({ inbox }) => inbox);
  }

  #isReading(step: PlannedStep): boolean {
    return this.#run.isConnected(step) && !isHeld(step, this.#run.record);
  }
}
