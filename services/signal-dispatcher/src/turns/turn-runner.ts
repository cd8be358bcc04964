import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { call, validTraceparent } from "@weir/broker";
import { CheckpointService, type CommitRequest, type Subscription } from "@weir/proto/weir/v1/checkpoint";
import { Blame } from "@weir/proto/weir/v1/dispatch";
import {
  type Assignment,
  AssignmentSchema,
  type Report,
  type StepDefinition,
} from "@weir/proto/weir/v1/worker";
import { traceIdOf } from "@weir/telemetry/spans";
import { isLive, type Plan, planTurns, scannedTo } from "@weir/turns";
import type { Shard } from "../dispatcher-shard.ts";
import type { RunLog } from "../signal-log/run-log.ts";
import { onSetback, type Setback } from "./failed-attempt.ts";
import { isSuspect } from "./retry-policy.ts";
import type { Standing } from "./retry-state.ts";

const BATCH_TURNS = 256;
/** Room in an assignment for its names. */
const ENVELOPE_BYTES = 4 * 1024;

/** How an offer ended, after `done` of its turns were committed. */
interface Outcome {
  done: number;
  setback?: Setback | { kind: "no-slot" };
}

/** Takes one subscription through its turns: plan, offer, commit. */
export class Lane {
  readonly step: string;
  readonly #shard: Shard;
  readonly #log: RunLog;
  readonly #standing: Standing;
  #subscription: Subscription;
  #steps: readonly StepDefinition[] = [];
  /** Undefined once the step is removed. */
  #definition: StepDefinition | undefined;

  constructor(shard: Shard, log: RunLog, standing: Standing, subscription: Subscription) {
    this.step = subscription.step;
    this.#shard = shard;
    this.#log = log;
    this.#standing = standing;
    this.#subscription = subscription;
    standing.moveTo(subscription.revision);
  }

  /** `steps` are all those of the stream. They count from the next batch on. */
  define(steps: readonly StepDefinition[]): void {
    this.#steps = steps;
    this.#definition = steps.find(({ name }) => name === this.step);
  }

  get hasWork(): boolean {
    const subscription = this.#subscription;
    if (!this.#definition || !isLive(subscription)) return false;
    return !subscription.progress?.started || scannedTo(subscription) < this.#log.head;
  }

  get isWaiting(): boolean {
    return this.#standing.isWaiting;
  }

  get isBlocked(): boolean {
    return this.isWaiting || this.#shard.missing.has(this.#log.run.stream, this.step);
  }

  /** Works through one batch. It throws if the subscription was committed by someone else. */
  async advance(signal: AbortSignal): Promise<void> {
    const { roster, missing, metrics, broker } = this.#shard;
    const { stream, runId } = this.#log.run;
    const standing = this.#standing;
    const plan = await this.#plan(signal);
    const { called } = standing;
    standing.called = false;
    if (plan.turns.length === 0) return this.#commit(plan, 0, {}, signal);
    const queue = roster.lineOf(stream, this.step);
    if (queue && !queue.isEmpty && !called) return standing.waitIn(queue, "behind");

    const offeredAt = performance.now();
    standing.running = true;
    const { done, setback } = await this.#offer(plan, signal).finally(() => {
      standing.running = false;
    });
    if (!setback || done >= plan.turns.length || signal.aborted) return;
    if (setback.kind === "no-slot") {
      const line = roster.lineOf(stream, this.step);
      if (!line) missing.add(stream, this.step);
      else if (line.claimSpare(offeredAt)) standing.called = true;
      else standing.waitIn(line, called ? "ahead" : "behind");
      return;
    }
    const turn = { stream, runId, step: this.step, signal: plan.turns[done], retry: this.#definition?.retry };
    const deadLetter = onSetback(
      this.#shard,
      standing,
      { ...turn, suspects: plan.turns.length - done },
      setback,
    );
    if (!deadLetter) return;
    await this.#commit(plan, done + 1, { deadLetter }, signal);
    metrics.deadLettered(deadLetter.cause);
    const { attempts, errorMessage: cause } = deadLetter;
    const about = { stream, run: runId, step: this.step, trace_id: traceIdOf(deadLetter.traceparent) };
    broker.log.warn({ ...about, attempts, cause }, "dead-lettered a turn");
  }

  async #plan(signal: AbortSignal): Promise<Plan> {
    const { broker, roster } = this.#shard;
    const subscription = this.#subscription;
    const { checkpoint } = subscription;
    const entries = await this.#log.after(scannedTo(subscription), signal);
    const wanted = new Set(this.#signalTypes());
    // Passing a signal over cannot be undone.
    if (entries.some((entry) => entry.signal && !wanted.has(entry.signal.type)))
      await roster.untilHeard(this.#log.run.stream, signal);
    const checkpointBytes = checkpoint.case === "checkpointJson" ? checkpoint.value.length : 0;
    return planTurns(subscription, this.#signalTypes(), entries, {
      turns: this.#standing.singly > 0 ? 1 : BATCH_TURNS,
      bytes: broker.maxBodyBytes - ENVELOPE_BYTES - checkpointBytes,
    });
  }

  #signalTypes(): string[] {
    return this.#definition ? this.#shard.roster.signalTypesOf(this.#log.run.stream, this.#definition) : [];
  }

  async #offer(plan: Plan, signal: AbortSignal): Promise<Outcome> {
    let done = 0;
    for await (const answer of this.#shard.offers.offer(this.#assignmentOf(plan), signal)) {
      if (answer.kind === "stale") throw new Error("the checkpoint has been replaced");
      if (answer.kind !== "report") return { done, setback: answer };
      const reason = await this.#commitReport(plan, done, answer.report, signal);
      if (reason !== undefined) return { done, setback: { kind: "refused", reason } };
      const { turns, failure } = answer.report;
      done += turns;
      if (failure) return { done, setback: { kind: "failed", failure } };
    }
    // A worker that is closing gives turns back, and one that always does must not be asked in a tight loop.
    return done > 0 ? { done } : { done, setback: { kind: "lost", blame: Blame.UNSPECIFIED } };
  }

  #assignmentOf({ turns }: Plan): Assignment {
    const { state, checkpoint } = this.#subscription;
    // Not spread: V8 makes a new shape for every object that adds fields to a leading spread.
    const { stream, runId } = this.#log.run;
    return create(AssignmentSchema, {
      stream,
      runId,
      step: this.step,
      status: state?.status,
      checkpointJson: checkpoint.case === "checkpointJson" ? checkpoint.value : undefined,
      largeCheckpoint: checkpoint.case === "largeCheckpoint" ? checkpoint.value : undefined,
      firstStart: turns[0] === undefined,
      signals: turns.filter((turn) => turn !== undefined),
      suspect: isSuspect(this.#standing.losses),
      failedTrial: this.#standing.losses.likely > 0,
    });
  }

  /** Returns the reason if the report can never be committed. */
  async #commitReport(
    plan: Plan,
    done: number,
    { turns, effects }: Report,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    if (turns === 0) return undefined;
    if (done + turns > plan.turns.length) return "the worker reported more turns than it was assigned";
    try {
      await this.#commit(plan, done + turns, { effects }, signal);
    } catch (error) {
      const { code, rawMessage } = ConnectError.from(error);
      if (code === Code.InvalidArgument || code === Code.ResourceExhausted) return rawMessage;
      throw error;
    }
    this.#shard.metrics.turnsCommitted(turns);
    return undefined;
  }

  /** Commits the subscription as it stands after the plan's first `done` turns. */
  async #commit(
    plan: Plan,
    done: number,
    outcome: Pick<CommitRequest, "effects" | "deadLetter">,
    signal: AbortSignal,
  ): Promise<void> {
    const { broker, shard } = this.#shard;
    const { stream, runId } = this.#log.run;
    const request = {
      stream,
      runId,
      effects: outcome.effects,
      deadLetter: outcome.deadLetter,
      step: this.step,
      revision: this.#subscription.revision,
      progress: plan.progressAfter[done],
      steps: this.#steps.map(({ name }) => name),
      traceparent: validTraceparent(outcome.effects?.traceparent) || plan.turns[done - 1]?.traceparent,
    };
    const { subscription } = await call(broker, CheckpointService.method.commit, request, { shard, signal });
    this.#subscription = subscription ?? this.#subscription;
    this.#standing.moveTo(this.#subscription.revision);
  }
}
