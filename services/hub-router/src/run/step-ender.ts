import { create } from "@bufbuild/protobuf";
import { StepStage, type SyncSessionRequest } from "@weir/proto/weir/v1/session";
import { StepEndSchema } from "@weir/proto/weir/v1/story_run_record";
import type { PacketRouter } from "../routing/packet-router.ts";
import { storyReadyDue } from "../routing/readiness-hooks.ts";
import { isSource, type PlannedStep } from "../routing/routing-plan.ts";
import type { ProducerCredits } from "../sessions/producer-credits.ts";
import { announceHooks } from "./announce-hooks.ts";
import { hasFinishedInput, isInputEnded, stageOf } from "./step-ends.ts";
import type { StoryRunState } from "./story-run-state.ts";

const NEVER = Number.POSITIVE_INFINITY;
/**
 * How long a step that has finished its input and closed its stream gets to come back. Node closes a call in good
 * order also when it cancels it, so the engram may be about to reconnect with its last words.
 */
const LEFT_MS = 3_000;

type StepTest = (step: PlannedStep) => boolean;

/**
 * Records the ends of a run's steps. A step is open; then *ended*, when it sends no more but may still listen; and then
 * *gone*, when nothing is kept for it either.
 * An end is stored only once all that the step had stored is routed, so the steps after it have its last packet before
 * they hear of the end. The ends are in the run's record, and all else is worked out from them again after a crash.
 */
export class StepEnder {
  readonly #run: StoryRunState;
  readonly #credits: ProducerCredits;
  readonly #router: PacketRouter;
  readonly #engrams: readonly PlannedStep[];
  /** The steps whose gateway has been told that their input has ended. */
  readonly #told = new Set<PlannedStep>();

  constructor(run: StoryRunState, credits: ProducerCredits, router: PacketRouter) {
    this.#run = run;
    this.#credits = credits;
    this.#router = router;
    this.#engrams = run.plan.engrams;
  }

  /** Ends a step at its engram's word, unless a newer session has taken the step over. */
  async endAsAsked({ session, stage, acked }: SyncSessionRequest): Promise<void> {
    const run = this.#run;
    const step = run.engramStep(session?.step ?? "");
    // Or the packets that it has finished would be counted as dropped.
    run.inboxOf(step).acknowledge(acked);
    const isDue = (each: PlannedStep): boolean =>
      each === step && stageOf(run, step) < stage && run.session(step)?.id === session?.id;
    await this.#end(isDue, () => stage === StepStage.GONE);
  }

  /** Ends the run's sources from outside. One that is away, and may come back for its replies, gets its grace. */
  finish(): Promise<void> {
    const run = this.#run;
    return this.#end(
      (step) => isSource(step) && !run.endOf(step),
      (step) => !run.isConnected(step) && (step.producers.length === 0 || !run.session(step)),
    );
  }

  /** Ends the steps that have left or vanished, and returns when the next one is due. */
  async sweep(now: number): Promise<number> {
    const run = this.#run;
    await this.#end(
      (step) => this.#goneAt(step, now) <= now,
      () => true,
    );
    for (const step of this.#engrams) {
      if (run.endOf(step)?.gone) this.#discardInput(step);
      if (this.#told.has(step) || !isInputEnded(run, step)) continue;
      this.#told.add(step);
      run.nudge(run.session(step));
    }
    return Math.min(...this.#engrams.map((step) => this.#goneAt(step, now)));
  }

  /** When a step whose engram is away counts as gone, unless it comes back first. */
  #goneAt(step: PlannedStep, now: number): number {
    const run = this.#run;
    const session = run.session(step);
    if (!session?.time || run.isConnected(step) || run.endOf(step)?.gone) return NEVER;
    const isThrough = session.through && hasFinishedInput(run, step);
    const graceMs = isThrough ? LEFT_MS : isSource(step) ? this.#graceMs(step) : undefined;
    return graceMs === undefined ? NEVER : run.awaySince(session.time, now) + graceMs;
  }

  /** Without a grace in its Story, a source is given one only if the run is a conversation. */
  #graceMs(step: PlannedStep): number | undefined {
    const run = this.#run;
    const isConversation =
      run.endOf(step) || this.#engrams.some((each) => each.repliesTo.length > 0 || run.assignmentOf(each));
    return run.plan.story.disconnectGraceMs ?? (isConversation ? run.context.idleTimeouts.leftMs : undefined);
  }

  /** `isDue` is asked again after the wait for routing, in which an engram may have come back. */
  async #end(isDue: StepTest, isGone: StepTest): Promise<void> {
    const run = this.#run;
    const due = this.#engrams.filter(isDue);
    if (due.length === 0 || run.ended) return;
    const position = BigInt(await run.context.routeAllStored(run.plan.medium));
    await run.serially(async () => {
      const steps = due.filter(isDue);
      if (steps.length === 0 || run.ended) return;
      await run.update((record) => {
        for (const step of steps) {
          const gone = isGone(step);
          record.ends[step.id] = create(StepEndSchema, {
            position: run.endOf(step)?.position ?? position,
            gone,
          });
        }
        // storyrun.ready does not wait for a step that is gone.
        record.hooks.push(...storyReadyDue(run.plan, record, steps[0]?.id ?? ""));
      });
      await announceHooks(run, this.#router);
      run.nudgeAll();
    });
  }

  #discardInput(step: PlannedStep): void {
    const inbox = this.#run.inboxOf(step);
    if (inbox.unacked.messages === 0) return;
    this.#run.counts.drop(step.id, "receiver_ended", "", inbox.unacked.messages);
    inbox.acknowledge(inbox.cursor.ordinal);
    this.#credits.onInboxShrunk();
  }
}
