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
import type { DispatcherShard } from "../shard-context.ts";
import type { CachedRunLog } from "../signal-log/cached-run-log.ts";
import { type FailedAttempt, recordFailedAttempt } from "./failed-attempt.ts";
import { NamespaceFilter } from "./namespace-filter.ts";
import { isSuspect } from "./retry-policy.ts";
import type { RetryState } from "./retry-state.ts";

const BATCH_TURNS = 256;
/** Bytes kept free in an assignment for the names of its stream, run and step. */
const ENVELOPE_BYTES = 4 * 1024;

/** How an offer ended, after `done` of its turns were committed. */
interface OfferOutcome {
  done: number;
  failedAttempt?: FailedAttempt | { kind: "no-slot" };
}

/**
 * Takes one subscription through its turns, a batch at a time: it plans them, offers them to a worker, and
 * has the checkpoint store commit what the worker reports. It holds the subscription as last committed, and
 * each commit names that revision, so the store refuses it if anyone else has committed since. After a crash
 * or such a refusal, a new runner starts from the stored subscription, and uncommitted turns run again.
 */
export class TurnRunner {
  readonly step: string;
  readonly #shard: DispatcherShard;
  readonly #runLog: CachedRunLog;
  readonly #retryState: RetryState;
  readonly #namespaceFilter: NamespaceFilter;
  #subscription: Subscription;
  #steps: readonly StepDefinition[] = [];
  /** Undefined once the step is removed. */
  #definition: StepDefinition | undefined;

  /** `namespace` is the run's, as it was read together with `subscription`. */
  constructor(
    shard: DispatcherShard,
    log: CachedRunLog,
    retryState: RetryState,
    subscription: Subscription,
    namespace: string,
  ) {
    this.step = subscription.step;
    this.#shard = shard;
    this.#runLog = log;
    this.#retryState = retryState;
    this.#namespaceFilter = new NamespaceFilter(shard, log.run, namespace);
    this.#subscription = subscription;
    retryState.resetForRevision(subscription.revision);
  }

  /** `steps` are all those of the stream. A change takes effect with the next batch. */
  define(steps: readonly StepDefinition[]): void {
    this.#steps = steps;
    this.#definition = steps.find(({ name }) => name === this.step);
  }

  get hasWork(): boolean {
    const subscription = this.#subscription;
    if (!this.#definition || !isLive(subscription)) return false;
    return !subscription.progress?.started || scannedTo(subscription) < this.#runLog.head;
  }

  get isWaiting(): boolean {
    return this.#retryState.isWaiting;
  }

  get isBlocked(): boolean {
    return this.isWaiting || this.#shard.missingWorkers.has(this.#runLog.run.stream, this.step);
  }

  /** Works through one batch. It throws if the subscription was committed by someone else. */
  async advance(signal: AbortSignal): Promise<void> {
    const { workers, missingWorkers, metrics, broker } = this.#shard;
    const { stream, runId } = this.#runLog.run;
    const retryState = this.#retryState;
    const plan = await this.#plan(signal);
    const wasWoken = retryState.consumeWakeUp();
    if (plan.turns.length === 0) return this.#commit(plan, 0, {}, signal);
    const queue = workers.slotQueueOf(stream, this.step);
    if (queue && !queue.isEmpty && !wasWoken) return retryState.waitForSlot(queue, "back");

    const offeredAt = performance.now();
    retryState.beginOffer();
    const { done, failedAttempt } = await this.#offer(plan, signal).finally(() => retryState.endOffer());
    if (!failedAttempt || done >= plan.turns.length || signal.aborted) return;
    if (failedAttempt.kind === "no-slot") {
      // The step's workers may have come or gone while the offer was out.
      const queueNow = workers.slotQueueOf(stream, this.step);
      if (!queueNow) missingWorkers.add(stream, this.step);
      else if (queueNow.claimSpare(offeredAt)) retryState.markWoken();
      else retryState.waitForSlot(queueNow, wasWoken ? "front" : "back");
      return;
    }
    const turn = { stream, runId, step: this.step, signal: plan.turns[done], retry: this.#definition?.retry };
    const deadLetter = recordFailedAttempt(
      this.#shard,
      retryState,
      { ...turn, turnsLeft: plan.turns.length - done },
      failedAttempt,
    );
    if (!deadLetter) return;
    await this.#commit(plan, done + 1, { deadLetter }, signal);
    metrics.deadLettered(deadLetter.cause);
    const { attempts, errorMessage: cause } = deadLetter;
    const about = { stream, run: runId, step: this.step, trace_id: traceIdOf(deadLetter.traceparent) };
    broker.log.warn({ ...about, attempts, cause }, "dead-lettered a turn");
  }

  async #plan(signal: AbortSignal): Promise<Plan> {
    const { broker, workers } = this.#shard;
    const subscription = this.#subscription;
    const { checkpoint } = subscription;
    const entries = await this.#namespaceFilter.admit(
      await this.#runLog.after(scannedTo(subscription), signal),
    );
    const wanted = new Set(this.#signalTypes());
    // Skipping a signal cannot be undone, so first wait for any worker that wants its type to announce
    // itself.
    if (entries.some((entry) => entry.signal && !wanted.has(entry.signal.type)))
      await workers.untilWorkersKnown(this.#runLog.run.stream, signal);
    const checkpointBytes = checkpoint.case === "checkpointJson" ? checkpoint.value.length : 0;
    return planTurns(subscription, this.#signalTypes(), entries, {
      turns: this.#retryState.unbatchedTurns > 0 ? 1 : BATCH_TURNS,
      bytes: broker.maxBodyBytes - ENVELOPE_BYTES - checkpointBytes,
    });
  }

  #signalTypes(): string[] {
    return this.#definition
      ? this.#shard.workers.signalTypesOf(this.#runLog.run.stream, this.#definition)
      : [];
  }

  async #offer(plan: Plan, signal: AbortSignal): Promise<OfferOutcome> {
    let done = 0;
    for await (const answer of this.#shard.offerSender.offer(this.#assignmentOf(plan), signal)) {
      if (answer.kind === "stale") throw new Error("the checkpoint has been replaced");
      if (answer.kind !== "report") return { done, failedAttempt: answer };
      const reason = await this.#commitReport(plan, done, answer.report, signal);
      if (reason !== undefined) return { done, failedAttempt: { kind: "refused", reason } };
      const { turns, failure } = answer.report;
      done += turns;
      if (failure) return { done, failedAttempt: { kind: "failed", failure } };
    }
    // A worker that is closing gives its turns back. If it ran none, that counts as a loss without blame, so
    // that the backoff keeps such a worker from being asked in a tight loop.
    return done > 0 ? { done } : { done, failedAttempt: { kind: "lost", blame: Blame.UNSPECIFIED } };
  }

  #assignmentOf({ turns }: Plan): Assignment {
    const { state, checkpoint } = this.#subscription;
    // The fields are listed because V8 makes a new shape for every object that adds fields to a leading
    // spread.
    const { stream, runId } = this.#runLog.run;
    return create(AssignmentSchema, {
      stream,
      runId,
      namespace: this.#namespaceFilter.namespace,
      step: this.step,
      status: state?.status,
      checkpointJson: checkpoint.case === "checkpointJson" ? checkpoint.value : undefined,
      largeCheckpoint: checkpoint.case === "largeCheckpoint" ? checkpoint.value : undefined,
      firstStart: turns[0] === undefined,
      signals: turns.filter((turn) => turn !== undefined),
      suspect: isSuspect(this.#retryState.losses),
      failedTrial: this.#retryState.losses.likely > 0,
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
    const { stream, runId } = this.#runLog.run;
    const request = {
      stream,
      runId,
      effects: outcome.effects,
      deadLetter: outcome.deadLetter,
      step: this.step,
      namespace: this.#namespaceFilter.namespace,
      revision: this.#subscription.revision,
      progress: plan.progressAfter[done],
      steps: this.#steps.map(({ name }) => name),
      traceparent: validTraceparent(outcome.effects?.traceparent) || plan.turns[done - 1]?.traceparent,
    };
    const { subscription } = await call(broker, CheckpointService.method.commit, request, { shard, signal });
    this.#subscription = subscription ?? this.#subscription;
    this.#retryState.resetForRevision(this.#subscription.revision);
  }
}
