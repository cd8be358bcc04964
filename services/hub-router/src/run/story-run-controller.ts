import { timestampMs, timestampNow } from "@bufbuild/protobuf/wkt";
import type { StepAssignment } from "@weir/proto/weir/v1/engram_worker";
import type { ParentRun } from "@weir/proto/weir/v1/story_run";
import { StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { type Task, together, untilAborted } from "@weir/tasks";
import { serveBuiltIn } from "../built-in-steps/serve-built-in.ts";
import { signalStep } from "../built-in-steps/signal-step.ts";
import { waitingStep } from "../built-in-steps/waiting-step.ts";
import { InboxTrimmer } from "../inbox/inbox-trimmer.ts";
import { StepInterrupter } from "../interrupts/step-interrupter.ts";
import { PacketRouter } from "../routing/packet-router.ts";
import { isHeld } from "../routing/readiness-hooks.ts";
import { isWaiting, type PlannedStep } from "../routing/routing-plan.ts";
import { ProducerCredits } from "../sessions/producer-credits.ts";
import { SessionRegistry } from "../sessions/session-registry.ts";
import { StepAssigner } from "../workers/step-assigner.ts";
import { announceEvent, announceHooks, resendLostHooks } from "./announce-hooks.ts";
import { untilParentEnds } from "./follow-parent.ts";
import { nextEnding, type RunEnding } from "./next-ending.ts";
import { phaseName } from "./status/describe-run.ts";
import { StepEnder } from "./step-ender.ts";
import { haveAllEnded } from "./step-ends.ts";
import type { StoryRunState } from "./story-run-state.ts";

const NEVER = Number.POSITIVE_INFINITY;

const LONGEST_DRAIN_POLL_MS = 5_000;
const MAX_REASON = 2_000;

/**
 * Drives one live Story run, from its start or loading until it has ended and been cleaned up. It holds the run's
 * StoryRunState, PacketRouter, SessionRegistry, StepAssigner, StepEnder and StepInterrupter, serves its built-in steps, and does its chores: timing out
 * sessions and joins, trimming inboxes, and ending the run when that is due.
 * The ending is stored before any clean-up, so after a crash the next hub either goes on with the run or repeats the
 * clean-up.
 */
export class StoryRunController {
  readonly run: StoryRunState;
  readonly router: PacketRouter;
  readonly sessions: SessionRegistry;
  readonly ender: StepEnder;
  readonly interrupter: StepInterrupter;
  readonly #credits: ProducerCredits;
  readonly #assigner: StepAssigner;
  readonly #stepsWithInbox: PlannedStep[];
  readonly #inboxTrimmer = new InboxTrimmer();
  /** At the last check, the run was being cancelled and had no packet left that a step could take. */
  #wasDrained = false;

  constructor(run: StoryRunState) {
    this.run = run;
    this.#credits = new ProducerCredits(run);
    this.router = new PacketRouter(run, this.#credits);
    this.sessions = new SessionRegistry(run, this.#credits, this.router);
    this.ender = new StepEnder(run, this.#credits, this.router);
    this.interrupter = new StepInterrupter(run, this.#credits);
    this.#assigner = new StepAssigner(run);
    this.#stepsWithInbox = [...run.plan.steps.values()].filter(({ inbox }) => inbox);
  }

  async load(signal: AbortSignal): Promise<void> {
    await this.run.load(signal);
    await this.router.load(signal);
    this.interrupter.load();
    await this.sessions.load();
    await resendLostHooks(this.run, this.router);
    await announceHooks(this.run, this.router);
  }

  /** Keeps the run going. True once it has ended and been cleaned up; false if `signal` aborted first. */
  async serve(signal: AbortSignal): Promise<boolean> {
    const { run } = this;
    if (run.record.pendingEvents.length > 0) await run.serially(() => announceHooks(run, this.router));
    const tasks = [
      (running: AbortSignal): Promise<void> => this.#doChoresUntilEnded(running),
      ...this.#builtIns(),
    ];
    const { parent } = run.record;
    if (parent) tasks.push((running) => this.#endWith(parent, running));
    await together(signal, tasks).finally(() => this.#assigner.stop());
    if (signal.aborted) return false;
    await this.#cleanUp();
    return true;
  }

  cancel(): Promise<void> {
    const { run } = this;
    return run.serially(async () => {
      if (run.stage !== "active") return;
      await run.update((record) => {
        record.cancelTime = timestampNow();
      });
      run.nudgeAll();
    });
  }

  /** Fails the run, if `assignment` is still that of its step. */
  fail({ id, step, engram }: StepAssignment, cause: string): Promise<void> {
    const { run } = this;
    const planned = run.engramStep(step);
    return run.serially(async () => {
      if (run.ended || run.assignmentOf(planned)?.id !== id) return;
      const reason = `the engram "${engram}" of step "${step}" kept failing: ${cause}`.slice(0, MAX_REASON);
      await this.#end({ time: 0, phase: StoryRunPhase.FAILED, reason });
    });
  }

  /** Finishes this run when its parent succeeds, and cancels it when the parent ends in any other way. */
  async #endWith(parent: ParentRun, signal: AbortSignal): Promise<void> {
    const { succeeded } = await untilParentEnds(this.run.context.broker, parent, signal);
    await (succeeded ? this.ender.finish() : this.cancel());
    await untilAborted(signal);
  }

  #builtIns(): Task[] {
    const { run } = this;
    const serve = (step: PlannedStep): Task => {
      const work = isWaiting(step.step) ? waitingStep(run, this.router) : signalStep(run);
      return (signal) => serveBuiltIn(run, this.#credits, step, work, signal);
    };
    const firstSignal = this.#stepsWithInbox.find(({ step }) => step.type === "signal");
    return this.#stepsWithInbox.filter((step) => step === firstSignal || isWaiting(step.step)).map(serve);
  }

  /** Lasts until the run has ended and its last signals are out. Between chores it sleeps, so an idle run costs nothing. */
  async #doChoresUntilEnded(signal: AbortSignal): Promise<void> {
    const { run } = this;
    while (!run.ended && !signal.aborted) {
      run.context.counters.wakeups.inc();
      const choresAt = await this.#doChores(Date.now());
      const endAt = await run.serially(() => this.#endIfDue(Date.now()));
      if (!run.ended) await run.choreTimer.wait(Math.min(choresAt, endAt), signal);
    }
    run.nudgeAll();
    const signals = this.#stepsWithInbox.filter(({ step }) => step.type === "signal");
    while (!signal.aborted && signals.length > 0 && signals.every((step) => this.#canDrain(step)))
      await run.choreTimer.wait(NEVER, signal);
  }

  /** Does the chores that are due, and returns when the next one is. */
  async #doChores(now: number): Promise<number> {
    const deadlines = [
      await this.sessions.sweep(now),
      await this.ender.sweep(now),
      await this.#assigner.sweep(now),
      this.router.expireJoins(now),
    ];
    for (const step of this.#stepsWithInbox) {
      const { checkpointIntervalMs } = step.settings.delivery.replay;
      deadlines.push(await this.#inboxTrimmer.sweep(this.run.inboxOf(step), checkpointIntervalMs, now));
    }
    await this.run.noteFinishedHooks();
    if (this.run.unreportedDrops.size > 0) this.#credits.onInboxShrunk();
    return Math.min(...deadlines);
  }

  /** Ends the run if its time has come. Returns when to check again. */
  async #endIfDue(now: number): Promise<number> {
    const { run } = this;
    if (run.ended) return NEVER;
    const cancelled = run.stage === "cancelling";
    const drained = cancelled && !this.#stepsWithInbox.some((step) => this.#canDrain(step));
    const facts = {
      now,
      loadedAt: run.loadedAt,
      allEnded: haveAllEnded(run),
      mustDeliver: this.#stepsWithInbox.some((step) => this.#mustDeliverTo(step)),
      // It must be drained at two checks in a row, because a packet on its way between two steps is in neither's
      // inbox.
      drained: drained && this.#wasDrained,
      mayBeBusy: this.#stepsWithInbox.some((step) => this.#mayBeBusy(step)),
      skipStalls: (start: number): number => run.context.stalls.skip(start, now),
    };
    this.#wasDrained = drained;
    if (cancelled) run.nudgeAll();
    const ending = nextEnding(run.plan, run.record, facts, run.context.idleTimeouts);
    if (ending && ending.time <= now) await this.#end(ending);
    const { cancelTime } = run.record;
    if (!cancelTime) return ending?.time ?? NEVER;
    // A cancelled run keeps asking its gateways for receipts, less often the longer its steps take.
    const waitMs = drained ? 0 : Math.min((now - timestampMs(cancelTime)) / 10, LONGEST_DRAIN_POLL_MS);
    return Math.min(now + waitMs, ending?.time ?? NEVER);
  }

  async #end({ phase, reason }: RunEnding): Promise<void> {
    await this.run.update((record) => void Object.assign(record, { phase, reason, endTime: timestampNow() }));
    this.run.log.info({ phase: phaseName(phase), reason }, "the run has ended");
  }

  /** Each part is safe to repeat, and a hub that dies on the way leaves the record for its successor to finish from. */
  async #cleanUp(): Promise<void> {
    const { run } = this;
    const { phase, reason, endTime } = run.record;
    await announceEvent(run, "storyrun.finished", endTime, { PHASE: phaseName(phase), REASON: reason });
    await this.sessions.retireAll();
    for (const inbox of new Set(run.inboxes.values())) {
      const step = this.#stepsWithInbox.find((each) => run.inboxOf(each) === inbox);
      if (step && inbox.unacked.messages > 0)
        run.counts.drop(step.id, "run_ended", "", inbox.unacked.messages);
    }
    // Only the step knows how many more wait behind the one that its gateway has asked for.
    for (const step of this.#credits.blocked)
      if (run.isConnected(step)) run.counts.drop(step.id, "unsent_at_end");
    // Counts the packets that still wait in joins.
    this.router.expireJoins(Number.MAX_SAFE_INTEGER);
    await this.router.erase();
  }

  /** The step has packets waiting, and is able to take them now. */
  #canDrain(step: PlannedStep): boolean {
    const served = step.step.type !== "engram" || this.run.isConnected(step);
    return served && !isHeld(step, this.run.record) && this.run.inboxOf(step).unacked.messages > 0;
  }

  /** Without receipts, an empty buffer does not say that the step has finished its last packet. */
  #mayBeBusy(step: PlannedStep): boolean {
    return (
      this.run.isConnected(step) &&
      step.sources.length > 0 &&
      step.settings.delivery.semantics === "best_effort"
    );
  }

  /** The step has packets waiting that must not be lost. */
  #mustDeliverTo(step: PlannedStep): boolean {
    const kept = step.step.type !== "engram" || step.settings.delivery.semantics === "at_least_once";
    return kept && this.run.inboxOf(step).unacked.messages > 0;
  }
}
