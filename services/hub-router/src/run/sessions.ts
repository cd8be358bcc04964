import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { suggest } from "@weir/documents";
import type {
  CloseSessionRequest,
  OpenSessionRequest,
  OpenSessionResponseSchema,
  SessionStatusSchema,
  SyncSessionRequest,
} from "@weir/proto/weir/v1/session";
import { SessionState, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { SessionRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { createConsumer, retireConsumer } from "../inbox/consumer.ts";
import type { PlannedStep } from "../routing/plan.ts";
import { hooksDue, isHeld, STORY_READY } from "../routing/readiness.ts";
import { announceHooks } from "./announce.ts";
import { type Credits, nudge } from "./credits.ts";
import type { Run } from "./run.ts";
import { termsOf } from "./terms.ts";

/** A gateway syncs at least every 3 s. */
const SILENT_MS = 10_000;

type Status = MessageInitShape<typeof SessionStatusSchema>;

/** Who is connected to a run's steps. Each step has at most one session, and the newest wins. */
export class Sessions {
  readonly #run: Run;
  readonly #credits: Credits;
  readonly #heardAt = new Map<string, number>();
  readonly #loadedAt = performance.now();

  constructor(run: Run, credits: Credits) {
    this.#run = run;
    this.#credits = credits;
  }

  open({
    session,
    generation,
    resume,
    acked,
  }: OpenSessionRequest): Promise<MessageInitShape<typeof OpenSessionResponseSchema>> {
    const run = this.#run;
    const step = engramStep(run, session?.step ?? "");
    const id = session?.id ?? "";
    return run.inTurn(async () => {
      const earlier = run.record.sessions[step.id];
      if (resume && earlier?.id !== id) throw superseded(step);
      if (generation > 0 && earlier && generation < earlier.generation) {
        throw new ConnectError(
          `connector-generation ${generation} is lower than ${earlier.generation}, which step "${step.id}" has already seen`,
          Code.FailedPrecondition,
        );
      }
      const inbox = run.inboxOf(step);
      this.#acknowledge(step, acked);
      await this.#retire(step);
      const consumer = await run.guard(createConsumer(run.context.broker, inbox));
      await this.#connect(step, { id, consumer, generation: Math.max(generation, earlier?.generation ?? 0) });
      if (earlier && earlier.id !== id) nudge(run, earlier);
      return {
        runUid: run.record.uid,
        ingressOnDisk: run.plan.medium === "disk",
        inboxStream: inbox.log.address.stream,
        consumer,
        terms: termsOf(step.settings),
        status: this.#status(step),
      };
    });
  }

  /** `routed` says whether the hub has got as far as the session's last stored packet. */
  sync({ session, acked, wantedBytes }: SyncSessionRequest, routed: boolean): Status {
    const step = engramStep(this.#run, session?.step ?? "");
    this.#acknowledge(step, acked);
    const current = this.#run.record.sessions[step.id];
    if (current?.id !== session?.id) throw superseded(step);
    if (current?.state !== SessionState.CONNECTED)
      throw new ConnectError("the session has lapsed", Code.Aborted);
    this.#heardAt.set(step.id, performance.now());
    const credit = routed ? this.#credits.grant(step, wantedBytes) : undefined;
    return { ...this.#status(step), creditMessages: credit?.messages ?? 0, creditBytes: credit?.bytes ?? 0 };
  }

  close({ session, acked, clean }: CloseSessionRequest): Promise<void> {
    const step = engramStep(this.#run, session?.step ?? "");
    this.#acknowledge(step, acked);
    return this.#disconnect(step, session?.id ?? "", clean ? SessionState.LEFT : SessionState.LOST);
  }

  /** Disconnects the steps whose gateway has died. */
  async sweep(now: number): Promise<void> {
    for (const step of this.#run.plan.steps.values()) {
      const session = this.#run.record.sessions[step.id];
      const silent = now - (this.#heardAt.get(step.id) ?? this.#loadedAt) > SILENT_MS;
      if (silent && session?.state === SessionState.CONNECTED)
        await this.#disconnect(step, session.id, SessionState.LOST);
    }
  }

  /** One write records the session and the hooks it fires, so neither exists without the other. */
  async #connect(
    step: PlannedStep,
    session: { id: string; consumer: string; generation: number },
  ): Promise<void> {
    const run = this.#run;
    const before = run.record.hooks.length;
    this.#heardAt.set(step.id, performance.now());
    await run.update((record) => {
      record.phase = StoryRunPhase.RUNNING;
      record.sessions[step.id] = create(SessionRecordSchema, { ...session, state: SessionState.CONNECTED });
      record.hooks.push(...hooksDue(run.plan, record, step.id));
    });
    const fired = run.record.hooks.slice(before);
    for (const { event } of fired) run.log.info({ event, step: step.id }, "emitting lifecycle hook");
    await announceHooks(run);
    if (!fired.some(({ event }) => event === STORY_READY)) return;
    for (const each of run.plan.steps.values())
      if (each.step.waitFor) nudge(run, run.record.sessions[each.id]);
  }

  #disconnect(step: PlannedStep, id: string, state: SessionState): Promise<void> {
    const run = this.#run;
    return run.inTurn(async () => {
      const current = run.record.sessions[step.id];
      if (current?.id !== id || current.state !== SessionState.CONNECTED) return;
      await this.#retire(step);
      await run.update((record) => {
        record.sessions[step.id] = { ...current, state, consumer: "" };
      });
    });
  }

  async #retire(step: PlannedStep): Promise<void> {
    const run = this.#run;
    const consumer = run.record.sessions[step.id]?.consumer;
    if (consumer) await run.guard(retireConsumer(run.context.broker, run.inboxOf(step), consumer));
  }

  #acknowledge(step: PlannedStep, ordinal: bigint): void {
    const inbox = this.#run.inboxOf(step);
    const before = inbox.backlog.messages;
    inbox.acknowledge(ordinal);
    if (inbox.backlog.messages < before) this.#credits.onRoom();
  }

  #status(step: PlannedStep): Status {
    const { acked, dropped } = this.#run.inboxOf(step).cursor;
    return { acked, dropped, held: isHeld(step, this.#run.record) };
  }
}

export function engramStep({ plan, name }: Run, id: string): PlannedStep {
  const step = plan.steps.get(id);
  if (step?.step.type === "engram") return step;
  const engrams = [...plan.steps.values()]
    .filter((each) => each.step.type === "engram")
    .map((each) => each.id);
  throw step
    ? new ConnectError(
        `step "${id}" has type ${step.step.type}, which Weir runs itself. No engram connects to it.`,
        Code.InvalidArgument,
      )
    : new ConnectError(`run "${name.name}" has no step "${id}". ${suggest(id, engrams)}`, Code.NotFound);
}

function superseded({ id }: PlannedStep): ConnectError {
  return new ConnectError(`a newer connection has taken over step "${id}"`, Code.FailedPrecondition);
}
