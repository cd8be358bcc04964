import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { latestInterrupt } from "@weir/packet";
import type { InterruptStepsRequest, SyncSessionRequest } from "@weir/proto/weir/v1/session";
import { InterruptOriginSchema } from "@weir/proto/weir/v1/story_run_record";
import { Notifier } from "@weir/tasks";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import type { ProducerCredits } from "../sessions/producer-credits.ts";
import { cutsDue, withInterrupt } from "./interrupt-rules.ts";

/** How long an interrupt waits for a connected step to hear of it. One that is frozen learns of it when it goes on. */
const HEARING_MS = 2_000;

/** What one cut took from a step's inbox. The step may have got some of it already. */
interface Removal {
  step: PlannedStep;
  number: number;
  ordinals: bigint[];
}

/**
 * Carries out a run's interrupts: it stores each in the run's record, cuts the inboxes, and waits until the steps have
 * heard. The record is written first, so after a crash `load` makes the cuts that are missing before anything is routed.
 * In memory it holds what each step has heard, and the removed packets that are not yet counted.
 */
export class StepInterrupter {
  readonly #run: StoryRunState;
  readonly #credits: ProducerCredits;
  readonly #heard = new Map<PlannedStep, number>();
  readonly #reported = new Notifier();
  readonly #uncounted = new Set<Removal>();

  constructor(run: StoryRunState, credits: ProducerCredits) {
    this.#run = run;
    this.#credits = credits;
  }

  load(): void {
    for (const removal of this.#cut()) this.#count(removal, 0n);
  }

  /** It is safe to repeat. */
  async interrupt({ session, steps, producer, request, sent }: InterruptStepsRequest): Promise<void> {
    const run = this.#run;
    const from = run.engramStep(session?.step ?? "");
    for (const step of steps) run.engramStep(step);
    const origin = create(InterruptOriginSchema, { step: from.id, producer, request, sent });
    // What is still in the ingress log waits for those steps too.
    await run.context.routeAllStored(run.plan.medium);
    const removals = await run.serially(async () => {
      if (run.ended) return [];
      if (run.session(from)?.id !== session?.id)
        throw new ConnectError(
          `a newer connection has taken over step "${from.id}"`,
          Code.FailedPrecondition,
        );
      const interrupts = withInterrupt(run.record, steps, origin);
      if (interrupts) await run.update((record) => void Object.assign(record, { interrupts }));
      const removed = this.#cut();
      this.#credits.onInboxShrunk();
      for (const step of this.#unaware()) run.nudge(run.session(step));
      await run.orRestartShard(Promise.all(removed.map(({ step }) => run.inboxOf(step).saveAndTrim())));
      return removed;
    });
    const { signal } = run.context.tasks;
    await this.#reported.until(() => run.ended || this.#unaware().length === 0, signal, HEARING_MS);
    signal.throwIfAborted();
    for (const removal of removals) this.#count(removal, 0n);
  }

  /** Counts the removed packets that the step's gateway had not sent, and those that its engram has discarded. */
  onReport({ session, interrupts }: SyncSessionRequest): void {
    if (!interrupts) return;
    const step = this.#run.engramStep(session?.step ?? "");
    for (const removal of this.#uncounted) {
      const sent = removal.step === step && interrupts.sent.find(({ number }) => number >= removal.number);
      if (sent) this.#count(removal, sent.ordinal);
    }
    if (interrupts.discarded > 0) this.#run.counts.drop(step.id, "interrupted", "", interrupts.discarded);
    this.#heard.set(step, Math.max(interrupts.heard, this.#heard.get(step) ?? 0));
    this.#reported.notify();
  }

  /** Makes the cuts that the record calls for, and that the inboxes have not had. */
  #cut(): Removal[] {
    const run = this.#run;
    const removals = [...run.plan.steps.values()]
      .filter(({ inbox }) => inbox)
      .flatMap((step) =>
        cutsDue(run.record, step).flatMap((mark) => {
          const ordinals = run.inboxOf(step).cut(mark);
          return ordinals ? { step, number: mark.number, ordinals } : [];
        }),
      );
    for (const removal of removals) this.#uncounted.add(removal);
    return removals;
  }

  #count(removal: Removal, sentThrough: bigint): void {
    if (!this.#uncounted.delete(removal)) return;
    const unsent = removal.ordinals.filter((ordinal) => ordinal > sentThrough).length;
    if (unsent > 0) this.#run.counts.drop(removal.step.id, "interrupted", "", unsent);
  }

  /** The connected steps that have yet to hear of their inbox's latest cut. */
  #unaware(): PlannedStep[] {
    const run = this.#run;
    return [...run.plan.steps.values()].filter(
      (step) =>
        run.isConnected(step) &&
        (this.#heard.get(step) ?? 0) < latestInterrupt(run.inboxOf(step).cursor.cuts),
    );
  }
}
