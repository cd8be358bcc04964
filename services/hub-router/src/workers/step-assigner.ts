import { randomUUID } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { subjects } from "@weir/broker";
import { StepAssignmentSchema } from "@weir/proto/weir/v1/engram_worker";
import { AssignmentRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import type { PlannedStep } from "../routing/routing-plan.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import type { KnownWorker, Wake } from "./engram-worker-registry.ts";

const NEVER = Number.POSITIVE_INFINITY;

/**
 * Gives each engram step of a run to a worker, and to another when that one's lease runs out. An assignment is stored
 * before it is sent, and only the stored one may open a session, so a step has one worker at a time. After a crash the
 * stored assignments stand, and one that never reached its worker runs out.
 */
export class StepAssigner {
  readonly #run: StoryRunState;
  /** Each engram step, with the name of its engram. */
  readonly #steps = new Map<PlannedStep, string>();
  /** The assignments that have a lease in the registry. */
  readonly #leased = new Map<PlannedStep, string>();
  readonly #wake: Wake = () => this.#run.choreTimer.wakeSoon();

  constructor(run: StoryRunState) {
    this.#run = run;
    for (const step of run.plan.steps.values())
      if (step.step.type === "engram") this.#steps.set(step, step.step.ref.name);
  }

  /** Assigns the steps that need a worker, and returns when to look again if nothing wakes the run first. */
  sweep(now: number): Promise<number> {
    const run = this.#run;
    const { workers } = run.context;
    const { namespace } = run.name;
    return run.serially(async () => {
      const chosen: { id: string; step: PlannedStep; engram: string; worker: KnownWorker }[] = [];
      const awaited = new Set<string>();
      let next = NEVER;
      for (const [step, engram] of this.#steps) {
        const dueAt = this.#dueAt(step, now);
        if (dueAt > now) {
          next = Math.min(next, dueAt);
          continue;
        }
        const id = randomUUID();
        const worker = workers.choose(namespace, engram, id, this.#wake);
        if (!worker) awaited.add(engram);
        else chosen.push({ id, step, engram, worker });
        // Leased at once, so that the worker's room comes back even if the write below fails.
        if (worker) this.#isHeld(step, { id, worker: worker.state.workerId });
      }
      for (const engram of this.#steps.values())
        if (!awaited.has(engram)) workers.stopWaiting(namespace, engram, this.#wake);
      if (chosen.length === 0) return next;
      await run.update((record) => {
        for (const { id, step, worker } of chosen)
          record.assignments[step.id] = create(AssignmentRecordSchema, { id, worker: worker.state.workerId });
      });
      for (const { id, step, engram, worker } of chosen) {
        const assignment = create(StepAssignmentSchema, { id, run: run.name, step: step.id, engram });
        run.context.broker.nats.publish(
          subjects.sessionNudge(worker.link),
          toBinary(StepAssignmentSchema, assignment),
        );
      }
      return next;
    });
  }

  /** Takes the run out of the registry, when it has ended or this hub has given it up. */
  stop(): void {
    const { context, name } = this.#run;
    for (const id of this.#leased.values()) context.workers.forget(id);
    for (const engram of this.#steps.values())
      context.workers.stopWaiting(name.namespace, engram, this.#wake);
  }

  /** When the step needs a worker, unless something happens first. */
  #dueAt(step: PlannedStep, now: number): number {
    const run = this.#run;
    if (run.stage !== "active" || run.endOf(step)?.gone) return NEVER;
    const assignment = run.assignmentOf(step);
    if (assignment) return this.#isHeld(step, assignment) ? NEVER : 0;
    const session = run.session(step);
    if (!session?.time) return 0;
    // An engram that connected by itself takes precedence, also while it reconnects.
    if (run.isConnected(step)) return NEVER;
    return run.awaySince(session.time, now) + run.context.idleTimeouts.leftMs;
  }

  #isHeld(step: PlannedStep, assignment: { id: string; worker: string }): boolean {
    const { context, name } = this.#run;
    const earlier = this.#leased.get(step);
    if (earlier !== undefined && earlier !== assignment.id) context.workers.forget(earlier);
    this.#leased.set(step, assignment.id);
    return context.workers.isHeld(name.namespace, assignment, this.#wake);
  }
}
