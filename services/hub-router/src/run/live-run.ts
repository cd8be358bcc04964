import { timestampMs, timestampNow } from "@bufbuild/protobuf/wkt";
import { type Task, together } from "@weir/tasks";
import type { Inbox } from "../inbox/inbox.ts";
import { isWaiting, type PlannedStep } from "../routing/plan.ts";
import { isHeld } from "../routing/readiness.ts";
import { announceEvent, announceHooks } from "./announce.ts";
import { serveBuiltIn } from "./built-in.ts";
import { Credits } from "./credits.ts";
import { phaseName } from "./describe.ts";
import type { Run } from "./run.ts";
import { Sessions } from "./sessions.ts";
import { signalStep } from "./signal-steps.ts";
import { Traffic } from "./traffic.ts";
import { type Ending, nextEnding } from "./verdict.ts";
import { waitingStep } from "./waiting-steps.ts";

const NEVER = Number.POSITIVE_INFINITY;

const LONGEST_DRAIN_POLL_MS = 5_000;

/** A run from the moment a hub takes it up until it has ended and left nothing behind. */
export class LiveRun {
  readonly run: Run;
  readonly traffic: Traffic;
  readonly sessions: Sessions;
  readonly #credits: Credits;
  readonly #queued: PlannedStep[];
  readonly #savedAt = new Map<Inbox, number>();
  #wasDrained = false;

  constructor(run: Run) {
    this.run = run;
    this.#credits = new Credits(run);
    this.traffic = new Traffic(run, this.#credits);
    this.sessions = new Sessions(run, this.#credits, this.traffic);
    this.#queued = [...run.plan.steps.values()].filter(({ inbox }) => inbox);
  }

  async load(signal: AbortSignal): Promise<void> {
    await this.run.load(signal);
    await this.traffic.load(signal);
    await this.sessions.load();
    await announceHooks(this.run, this.traffic);
  }

  /** Keeps the run going. True once it has ended and been cleaned up; false if `signal` aborted first. */
  async serve(signal: AbortSignal): Promise<boolean> {
    await together(signal, [(running) => this.#tend(running), ...this.#builtIns()]);
    if (signal.aborted) return false;
    await this.#cleanUp();
    return true;
  }

  cancel(): Promise<void> {
    const { run } = this;
    return run.inTurn(async () => {
      if (run.ended || run.record.cancelTime) return;
      await run.update((record) => {
        record.cancelTime = timestampNow();
      });
      run.nudgeAll();
    });
  }

  #builtIns(): Task[] {
    const { run } = this;
    const serve = (step: PlannedStep): Task => {
      const work = isWaiting(step.step) ? waitingStep(run, this.traffic) : signalStep(run);
      return (signal) => serveBuiltIn(run, this.#credits, step, work, signal);
    };
    const firstSignal = this.#queued.find(({ step }) => step.type === "signal");
    return this.#queued.filter((step) => step === firstSignal || isWaiting(step.step)).map(serve);
  }

  /** Lasts until the run has ended and its last signals are out. Between chores it sleeps, so an idle run costs nothing. */
  async #tend(signal: AbortSignal): Promise<void> {
    const { run } = this;
    while (!run.ended && !signal.aborted) {
      run.context.counters.wakeups.inc();
      const choresAt = await this.#tidy(Date.now());
      const endAt = await run.inTurn(() => this.#endIfDue(Date.now()));
      if (!run.ended) await run.alarm.wait(Math.min(choresAt, endAt), signal);
    }
    run.nudgeAll();
    const signals = this.#queued.filter(({ step }) => step.type === "signal");
    while (!signal.aborted && signals.length > 0 && signals.every((step) => this.#canDrain(step)))
      await run.alarm.wait(NEVER, signal);
  }

  /** Does the chores that are due, and returns when the next one is. */
  async #tidy(now: number): Promise<number> {
    const deadlines = [await this.sessions.sweep(now), this.traffic.expireJoins(now)];
    for (const step of this.#queued) {
      const inbox = this.run.inboxOf(step);
      deadlines.push(inbox.expire(now));
      const { checkpointIntervalMs } = step.settings.delivery.replay;
      const tidyAt = (): number =>
        inbox.isTidy ? NEVER : (this.#savedAt.get(inbox) ?? 0) + checkpointIntervalMs;
      if (tidyAt() <= now) {
        this.#savedAt.set(inbox, now);
        await inbox.tidy();
      }
      deadlines.push(tidyAt());
    }
    if (this.run.shrunk.size > 0) this.#credits.onRoom();
    return Math.min(...deadlines);
  }

  /** Returns when to look again. */
  async #endIfDue(now: number): Promise<number> {
    const { run } = this;
    const cancelled = run.record.cancelTime !== undefined;
    const drained = cancelled && !this.#queued.some((step) => this.#canDrain(step));
    const situation = {
      now,
      loadedAt: run.loadedAt,
      owed: this.#queued.some((step) => this.#isOwed(step)),
      // Twice in a row, because a packet between two steps is in neither's buffer.
      drained: drained && this.#wasDrained,
      unaccounted: this.#queued.some((step) => this.#mayBeBusy(step)),
      skipStalls: (start: number): number => run.context.stalls.skip(start, now),
    };
    this.#wasDrained = drained;
    if (cancelled) run.nudgeAll();
    const ending = nextEnding(run.plan, run.record, situation, run.context.patience);
    if (ending && ending.time <= now) await this.#end(ending);
    const { cancelTime } = run.record;
    if (!cancelTime) return ending?.time ?? NEVER;
    // A cancelled run keeps asking its gateways for receipts, less often the longer its steps take.
    const waitMs = drained ? 0 : Math.min((now - timestampMs(cancelTime)) / 10, LONGEST_DRAIN_POLL_MS);
    return Math.min(now + waitMs, ending?.time ?? NEVER);
  }

  async #end({ phase, reason }: Ending): Promise<void> {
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
      const step = this.#queued.find((each) => run.inboxOf(each) === inbox);
      if (step && inbox.backlog.messages > 0)
        run.tally.drop(step.id, "run_ended", "", inbox.backlog.messages);
    }
    await this.traffic.erase();
  }

  #canDrain(step: PlannedStep): boolean {
    const served = step.step.type !== "engram" || this.run.isConnected(step);
    return served && !isHeld(step, this.run.record) && this.run.inboxOf(step).backlog.messages > 0;
  }

  /** Without receipts, an empty buffer does not say that the step has finished its last packet. */
  #mayBeBusy(step: PlannedStep): boolean {
    return (
      this.run.isConnected(step) &&
      step.sources.length > 0 &&
      step.settings.delivery.semantics === "best_effort"
    );
  }

  #isOwed(step: PlannedStep): boolean {
    const kept = step.step.type !== "engram" || step.settings.delivery.semantics === "at_least_once";
    return kept && this.run.inboxOf(step).backlog.messages > 0;
  }
}
