import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { isConsumerLimit } from "@weir/broker";
import { QUIET_SYNC_MS } from "@weir/packet-log";
import {
  type CloseSessionRequest,
  type OpenSessionRequest,
  type OpenSessionResponseSchema,
  type SessionStatus,
  SessionStatusSchema,
  type SyncSessionRequest,
} from "@weir/proto/weir/v1/session";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { PendingEventSchema, SessionRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { createConsumer, readAcks, retireConsumer } from "../inbox/session-consumer.ts";
import type { PacketRouter } from "../routing/packet-router.ts";
import { hooksDue, isHeld } from "../routing/readiness-hooks.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import { announceHooks } from "../run/announce-hooks.ts";
import { phaseName } from "../run/status/describe-run.ts";
import { isInputEnded, stageOf } from "../run/step-ends.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import { deliveryTermsOf } from "./delivery-terms.ts";
import type { ProducerCredits } from "./producer-credits.ts";
import { SessionHandovers } from "./session-handovers.ts";

/**
 * A session with no sign of life for this long is lost. A gateway answers a ping every 2 s, and one of an older
 * version syncs each of its sessions every 3 s.
 */
const SILENT_MS = 10_000;

/**
 * Opens, syncs and closes the sessions of a run's steps. Each step has at most one session, and the newest wins. The
 * sessions are in the run's record, so they outlive a crash of the hub. Only the time at which each was last heard
 * from is in memory: after a crash, a session that does not sync within 10 s of the run's loading is taken for lost.
 */
export class SessionRegistry {
  readonly #run: StoryRunState;
  readonly #credits: ProducerCredits;
  readonly #router: PacketRouter;
  readonly #handovers = new SessionHandovers();
  readonly #heardAt = new Map<PlannedStep, number>();

  constructor(run: StoryRunState, credits: ProducerCredits, router: PacketRouter) {
    this.#run = run;
    this.#credits = credits;
    this.#router = router;
  }

  /** Catches up with what was acknowledged while no hub had the run, or its buffers would look full. */
  async load(): Promise<void> {
    const run = this.#run;
    for (const step of run.plan.steps.values()) {
      const consumer = run.session(step)?.consumer;
      if (consumer) await readAcks(run.context.broker, run.inboxOf(step), consumer);
    }
    // The last hub may have died before a nudge, and a silent step must sync to show that it is still there.
    run.nudgeAll();
  }

  open({
    session,
    generation,
    resume,
    acked,
    assignment,
  }: OpenSessionRequest): Promise<MessageInitShape<typeof OpenSessionResponseSchema>> {
    const run = this.#run;
    const step = run.engramStep(session?.step ?? "");
    const id = session?.id ?? "";
    return run.serially(async () => {
      if (run.ended) return { status: endedStatus(run.record.phase) };
      const earlier = run.session(step);
      if (resume && earlier?.id !== id) throw superseded(step);
      if (assignment) run.checkAssignment(step, assignment);
      // A worker that has lost the step is dead or frozen, and is not waited for.
      const isAbandoned = Boolean(assignment) && earlier?.assignment !== assignment;
      if (generation > 0 && earlier && generation < earlier.generation) {
        throw new ConnectError(
          `connector-generation ${generation} is lower than ${earlier.generation}, which step "${step.id}" has already seen`,
          Code.FailedPrecondition,
        );
      }
      if (
        earlier &&
        earlier.id !== id &&
        !isAbandoned &&
        run.isConnected(step) &&
        this.#handovers.mustWait(step, earlier.id, Date.now())
      ) {
        run.nudge(earlier);
        return { wait: true };
      }
      // A gateway repeats a call that is slow. Doing the work again would make a busy hub slower still.
      const isRepeat = !resume && earlier?.id === id && earlier.consumer !== "" && run.isConnected(step);
      if (!isRepeat) {
        this.#acknowledge(step, acked);
        await this.#retire(step);
        const consumer = await this.#newConsumer(step);
        await this.#connect(step, {
          id,
          consumer,
          assignment,
          generation: Math.max(generation, earlier?.generation ?? 0),
        });
        if (earlier?.id !== id) run.nudge(earlier);
      }
      return {
        runUid: run.record.uid,
        ingressOnDisk: run.plan.medium === "disk",
        inboxStream: run.inboxOf(step).log.address.stream,
        consumer: run.session(step)?.consumer,
        terms: deliveryTermsOf(step.settings),
        status: this.#status(step, id),
      };
    });
  }

  /** `routed` says whether the hub has got as far as the session's last stored packet. */
  sync({ session, acked, wantedBytes, drained }: SyncSessionRequest, routed: boolean): SessionStatus {
    const run = this.#run;
    if (run.ended) return endedStatus(run.record.phase);
    const step = run.engramStep(session?.step ?? "");
    const id = session?.id ?? "";
    this.#acknowledge(step, acked);
    if (run.session(step)?.id !== id) throw superseded(step);
    if (!run.isConnected(step) || !run.session(step)?.consumer)
      throw new ConnectError("the session has lapsed", Code.Aborted);
    this.#heardAt.set(step, Date.now());
    if (drained) this.#handovers.onDrained(step, id);
    const credit = routed ? this.#credits.grant(step, wantedBytes) : undefined;
    return {
      ...this.#status(step, id),
      creditMessages: credit?.messages ?? 0,
      creditBytes: credit?.bytes ?? 0,
    };
  }

  async close({ session, acked, clean, through }: CloseSessionRequest): Promise<void> {
    const step = this.#run.engramStep(session?.step ?? "");
    this.#acknowledge(step, acked);
    // The broker may be the next to stop.
    await this.#run.noteFinishedHooks();
    await this.#disconnect(step, session?.id ?? "", clean ? SessionState.LEFT : SessionState.LOST, through);
  }

  /** Disconnects the steps whose gateway has died, and returns when the next one could be taken for dead. */
  async sweep(now: number): Promise<number> {
    const run = this.#run;
    let next = Number.POSITIVE_INFINITY;
    for (const step of run.plan.steps.values()) {
      const id = run.session(step)?.id;
      if (id === undefined || !run.isConnected(step)) continue;
      const deadline = run.context.stalls.skip(this.#lastSignOf(step, id, now), now) + SILENT_MS;
      if (deadline <= now) await this.#disconnect(step, id, SessionState.LOST);
      else next = Math.min(next, deadline);
    }
    return next;
  }

  /** Deletes the consumers of a run that has ended. */
  async retireAll(): Promise<void> {
    for (const step of this.#run.plan.steps.values()) await this.#retire(step);
  }

  /**
   * When the session last showed that it is alive: by its own sync, or by its gateway's answer to a ping. An answer
   * counts only until the session's next sync is due. Otherwise a session whose close the hub missed would stay
   * connected for as long as its gateway lives.
   */
  #lastSignOf(step: PlannedStep, id: string, now: number): number {
    const { context, loadedAt } = this.#run;
    const answeredAt = context.gateways.answeredAt(id, now);
    const syncedAt = this.#heardAt.get(step);
    if (syncedAt === undefined) return loadedAt;
    return Math.max(syncedAt, Math.min(answeredAt, context.stalls.skip(syncedAt, now) + QUIET_SYNC_MS));
  }

  /**
   * A failure here refuses only this step. Memory holds nothing that is not stored, so the shard need not start over.
   */
  async #newConsumer(step: PlannedStep): Promise<string> {
    const { context, log } = this.#run;
    const inbox = this.#run.inboxOf(step);
    try {
      return await createConsumer(context.broker, inbox);
    } catch (error) {
      if (!isConsumerLimit(error)) throw error;
      const { stream } = inbox.log.address;
      context.counters.refusedSteps.inc();
      log.warn({ step: step.id, stream }, "refused a step: the stream has reached its max_consumers");
      // Not RESOURCE_EXHAUSTED, on which the SDK would connect again and again without a word.
      throw new ConnectError(
        `step "${step.id}" cannot connect: each connected step needs a consumer, and the NATS stream ${stream} has reached its max_consumers. Raise that limit on the stream and on the NATS account, or end other runs.`,
        Code.FailedPrecondition,
      );
    }
  }

  /** One write records the session and the hooks it fires, so neither exists without the other. */
  async #connect(
    step: PlannedStep,
    session: { id: string; consumer: string; assignment: string; generation: number },
  ): Promise<void> {
    const run = this.#run;
    this.#heardAt.set(step, Date.now());
    await run.update((record) => {
      record.phase = StoryRunPhase.RUNNING;
      record.sessions[step.id] = create(SessionRecordSchema, {
        ...session,
        state: SessionState.CONNECTED,
        time: timestampNow(),
      });
      if (!session.assignment) delete record.assignments[step.id];
      record.hooks.push(...hooksDue(run.plan, record, step.id));
    });
    await announceHooks(run, this.#router);
    // A new reader changes its producers' credit, and storyrun.ready releases held steps.
    run.nudgeAll();
  }

  #disconnect(step: PlannedStep, id: string, state: SessionState, through: boolean = false): Promise<void> {
    const run = this.#run;
    return run.serially(async () => {
      const current = run.session(step);
      if (run.ended || current?.id !== id || !run.isConnected(step)) return;
      await this.#retire(step);
      await run.update((record) => {
        record.sessions[step.id] = { ...current, state, through, consumer: "", time: timestampNow() };
        if (state !== SessionState.LOST) return;
        const lost = { type: "steprun.lost", step: step.id, occurrence: id, time: timestampNow() };
        record.pendingEvents.push(create(PendingEventSchema, lost));
      });
      await announceHooks(run, this.#router);
    });
  }

  async #retire(step: PlannedStep): Promise<void> {
    const run = this.#run;
    const consumer = run.session(step)?.consumer;
    if (consumer) await run.orRestartShard(retireConsumer(run.context.broker, run.inboxOf(step), consumer));
  }

  #acknowledge(step: PlannedStep, ordinal: bigint): void {
    const inbox = this.#run.inboxOf(step);
    const before = inbox.unacked.messages;
    inbox.acknowledge(ordinal);
    if (inbox.unacked.messages < before) this.#credits.onInboxShrunk();
  }

  #status(step: PlannedStep, id: string): SessionStatus {
    const { acked, dropped, cuts, ordinal } = this.#run.inboxOf(step).cursor;
    const draining = this.#handovers.isDraining(step, id, Date.now());
    const held = draining || isHeld(step, this.#run.record);
    return create(SessionStatusSchema, {
      acked,
      dropped,
      cuts,
      held,
      draining,
      paused: this.#credits.isPaused(step),
      stage: stageOf(this.#run, step),
      inputEnd: isInputEnded(this.#run, step) ? ordinal : undefined,
    });
  }
}

export function endedStatus(phase: StoryRunPhase): SessionStatus {
  return create(SessionStatusSchema, { ended: phaseName(phase) });
}

function superseded({ id }: PlannedStep): ConnectError {
  return new ConnectError(`a newer connection has taken over step "${id}"`, Code.FailedPrecondition);
}
