import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import {
  type CloseSessionRequest,
  type OpenSessionRequest,
  type OpenSessionResponseSchema,
  type SessionStatus,
  SessionStatusSchema,
  type SyncSessionRequest,
} from "@weir/proto/weir/v1/session";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { SessionRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { createConsumer, readAcks, retireConsumer } from "../inbox/consumer.ts";
import type { PlannedStep } from "../routing/plan.ts";
import { hooksDue, isHeld } from "../routing/readiness.ts";
import { announceHooks } from "./announce.ts";
import type { Credits } from "./credits.ts";
import { phaseName } from "./describe.ts";
import { Handovers } from "./handovers.ts";
import type { Run } from "./run.ts";
import { termsOf } from "./terms.ts";
import type { Traffic } from "./traffic.ts";

/** A gateway syncs at least every 3 s. */
const SILENT_MS = 10_000;

/** Who is connected to a run's steps. Each step has at most one session, and the newest wins. */
export class Sessions {
  readonly #run: Run;
  readonly #credits: Credits;
  readonly #traffic: Traffic;
  readonly #handovers = new Handovers();
  readonly #heardAt = new Map<PlannedStep, number>();

  constructor(run: Run, credits: Credits, traffic: Traffic) {
    this.#run = run;
    this.#credits = credits;
    this.#traffic = traffic;
  }

  /** Catches up with what was acknowledged while no hub had the run, or its buffers would look full. */
  async load(): Promise<void> {
    const run = this.#run;
    for (const step of run.plan.steps.values()) {
      const consumer = run.session(step)?.consumer;
      if (consumer) await readAcks(run.context.broker, run.inboxOf(step), consumer);
    }
  }

  open({
    session,
    generation,
    resume,
    acked,
  }: OpenSessionRequest): Promise<MessageInitShape<typeof OpenSessionResponseSchema>> {
    const run = this.#run;
    const step = run.engramStep(session?.step ?? "");
    const id = session?.id ?? "";
    return run.inTurn(async () => {
      if (run.ended) return { status: endedStatus(run.record.phase) };
      const earlier = run.session(step);
      if (resume && earlier?.id !== id) throw superseded(step);
      if (generation > 0 && earlier && generation < earlier.generation) {
        throw new ConnectError(
          `connector-generation ${generation} is lower than ${earlier.generation}, which step "${step.id}" has already seen`,
          Code.FailedPrecondition,
        );
      }
      if (
        earlier &&
        earlier.id !== id &&
        run.isConnected(step) &&
        this.#handovers.mustWait(step, earlier.id, Date.now())
      ) {
        run.nudge(earlier);
        return { wait: true };
      }
      const inbox = run.inboxOf(step);
      this.#acknowledge(step, acked);
      await this.#retire(step);
      const consumer = await run.guard(createConsumer(run.context.broker, inbox));
      await this.#connect(step, { id, consumer, generation: Math.max(generation, earlier?.generation ?? 0) });
      if (earlier?.id !== id) run.nudge(earlier);
      return {
        runUid: run.record.uid,
        ingressOnDisk: run.plan.medium === "disk",
        inboxStream: inbox.log.address.stream,
        consumer,
        terms: termsOf(step.settings),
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
    if (!run.isConnected(step)) throw new ConnectError("the session has lapsed", Code.Aborted);
    this.#heardAt.set(step, Date.now());
    if (drained) this.#handovers.onDrained(step, id);
    const credit = routed ? this.#credits.grant(step, wantedBytes) : undefined;
    return {
      ...this.#status(step, id),
      creditMessages: credit?.messages ?? 0,
      creditBytes: credit?.bytes ?? 0,
    };
  }

  close({ session, acked, clean }: CloseSessionRequest): Promise<void> {
    const step = this.#run.engramStep(session?.step ?? "");
    this.#acknowledge(step, acked);
    return this.#disconnect(step, session?.id ?? "", clean ? SessionState.LEFT : SessionState.LOST);
  }

  /** Disconnects the steps whose gateway has died. */
  async sweep(now: number): Promise<void> {
    const run = this.#run;
    for (const step of run.plan.steps.values()) {
      const silent = now - (this.#heardAt.get(step) ?? run.loadedAt) > SILENT_MS;
      if (silent && run.isConnected(step))
        await this.#disconnect(step, run.session(step)?.id ?? "", SessionState.LOST);
    }
  }

  /** Deletes the consumers of a run that has ended. */
  async retireAll(): Promise<void> {
    for (const step of this.#run.plan.steps.values()) await this.#retire(step);
  }

  /** One write records the session and the hooks it fires, so neither exists without the other. */
  async #connect(
    step: PlannedStep,
    session: { id: string; consumer: string; generation: number },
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
      record.hooks.push(...hooksDue(run.plan, record, step.id));
    });
    await announceHooks(run, this.#traffic);
    // A new reader changes its producers' credit, and storyrun.ready releases held steps.
    run.nudgeAll();
  }

  #disconnect(step: PlannedStep, id: string, state: SessionState): Promise<void> {
    const run = this.#run;
    return run.inTurn(async () => {
      const current = run.session(step);
      if (run.ended || current?.id !== id || !run.isConnected(step)) return;
      await this.#retire(step);
      await run.update((record) => {
        record.sessions[step.id] = { ...current, state, consumer: "", time: timestampNow() };
      });
    });
  }

  async #retire(step: PlannedStep): Promise<void> {
    const run = this.#run;
    const consumer = run.session(step)?.consumer;
    if (consumer) await run.guard(retireConsumer(run.context.broker, run.inboxOf(step), consumer));
  }

  #acknowledge(step: PlannedStep, ordinal: bigint): void {
    const inbox = this.#run.inboxOf(step);
    const before = inbox.backlog.messages;
    inbox.acknowledge(ordinal);
    if (inbox.backlog.messages < before) this.#credits.onRoom();
  }

  #status(step: PlannedStep, id: string): SessionStatus {
    const { acked, dropped } = this.#run.inboxOf(step).cursor;
    const draining = this.#handovers.isDraining(step, id, Date.now());
    const held = draining || isHeld(step, this.#run.record);
    return create(SessionStatusSchema, {
      acked,
      dropped,
      held,
      draining,
      paused: this.#credits.isPaused(step),
    });
  }
}

export function endedStatus(phase: StoryRunPhase): SessionStatus {
  return create(SessionStatusSchema, { ended: phaseName(phase) });
}

function superseded({ id }: PlannedStep): ConnectError {
  return new ConnectError(`a newer connection has taken over step "${id}"`, Code.FailedPrecondition);
}
