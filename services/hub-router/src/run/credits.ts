import { subjects } from "@weir/broker";
import { SessionState } from "@weir/proto/weir/v1/story_run";
import type { SessionRecord } from "@weir/proto/weir/v1/story_run_record";
import type { Load } from "../inbox/backlog.ts";
import { leastOf } from "../inbox/pacer.ts";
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
  readonly #starved = new Set<string>();

  constructor(run: Run) {
    this.#run = run;
  }

  grant(sender: PlannedStep, wanted: number): Load {
    const run = this.#run;
    const credits = sender.candidates.map((target) => {
      const { pacer, backlog } = run.inboxOf(target);
      const session = run.record.sessions[target.id];
      const reading = session?.state === SessionState.CONNECTED && !isHeld(target, run.record);
      const credit = pacer.credit(backlog, wanted, reading, performance.now());
      // The target may have finished packets that its gateway has seen no reason to report yet.
      if (credit.messages === 0) nudge(run, session);
      return credit;
    });
    const credit = leastOf(credits, wanted);
    if (credit.messages === 0) this.#starved.add(sender.id);
    return credit;
  }

  /** Some inbox has shrunk. */
  onRoom(): void {
    for (const step of this.#starved) nudge(this.#run, this.#run.record.sessions[step]);
    this.#starved.clear();
  }
}

/** Makes the session's gateway sync now. If the nudge is lost, its next regular sync does as well. */
export function nudge(run: Run, session: SessionRecord | undefined): void {
  if (session?.state === SessionState.CONNECTED)
    run.context.broker.nats.publish(subjects.sessionNudge(session.id));
}
