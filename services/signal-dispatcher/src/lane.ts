import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { call } from "@weir/broker";
import { CheckpointService, type CommitRequest, type Subscription } from "@weir/proto/weir/v1/checkpoint";
import { DeadLetterSchema } from "@weir/proto/weir/v1/dispatch";
import {
  AssignmentSchema,
  type Report,
  type StepDefinition,
  type TurnFailure,
  TurnFailureSchema,
} from "@weir/proto/weir/v1/worker";
import { pause } from "@weir/tasks";
import { isLive, type Plan, planTurns, scannedTo } from "@weir/turns";
import { DEFAULT_RETRY, judgeFailure } from "./retry.ts";
import type { RunLog } from "./run-log.ts";
import type { Shard } from "./shard.ts";

const BATCH_TURNS = 256;
/** Room in an assignment for its names. */
const ENVELOPE_BYTES = 4 * 1024;
const MAX_ERROR_LENGTH = 2_000;
/** Before turns that a worker gave back, or took with it, are offered again. */
const REOFFER_MS = 25;

/** Takes one subscription through its turns: plan, offer, commit. */
export class Lane {
  readonly step: string;
  readonly #shard: Shard;
  readonly #log: RunLog;
  readonly #steps: readonly StepDefinition[];
  #subscription: Subscription;
  /** Failures of the next turn. */
  #attempts = 0;
  /** How many turns go one at a time, to find the one that made a batch impossible to commit. */
  #singly = 0;

  constructor(shard: Shard, log: RunLog, steps: readonly StepDefinition[], subscription: Subscription) {
    this.step = subscription.step;
    this.#shard = shard;
    this.#log = log;
    this.#steps = steps;
    this.#subscription = subscription;
  }

  get hasWork(): boolean {
    const subscription = this.#subscription;
    return (
      isLive(subscription) && (!subscription.progress?.started || scannedTo(subscription) < this.#log.head)
    );
  }

  get lacksWorker(): boolean {
    return this.#shard.workers.isMissing(this.#log.run.stream, this.step);
  }

  /** Works through one batch. It throws ABORTED if the subscription was committed by someone else. */
  async advance(signal: AbortSignal): Promise<void> {
    const plan = await this.#plan(signal);
    if (plan.turns.length === 0) return this.#commit(plan, 0, {}, signal);
    const assignment = create(AssignmentSchema, {
      ...this.#log.run,
      step: this.step,
      status: this.#subscription.state?.status,
      checkpointJson: this.#subscription.checkpoint.value,
      firstStart: plan.turns[0] === undefined,
      signals: plan.turns.filter((turn) => turn !== undefined),
    });
    let done = 0;
    for await (const answer of this.#shard.offers.offer(assignment, signal)) {
      if (answer.kind === "no-worker") return this.#shard.workers.markMissing(assignment.stream, this.step);
      if (answer.kind === "lost") break;
      if (answer.kind === "refused") return this.#onRefusal(plan, done, answer.reason, signal);
      const refusal = await this.#commitReport(plan, done, answer.report, signal);
      if (refusal !== undefined) return this.#onRefusal(plan, done, refusal, signal);
      done += answer.report.turns;
      if (answer.report.failure) return this.#onFailure(plan, done, answer.report.failure, signal);
    }
    if (done === 0) await pause(REOFFER_MS, signal);
  }

  async #plan(signal: AbortSignal): Promise<Plan> {
    const subscription = this.#subscription;
    const types = this.#steps.find(({ name }) => name === this.step)?.signalTypes ?? [];
    return planTurns(subscription, types, await this.#log.after(scannedTo(subscription), signal), {
      turns: this.#singly > 0 ? 1 : BATCH_TURNS,
      bytes: this.#shard.broker.maxBodyBytes - ENVELOPE_BYTES - (subscription.checkpoint.value?.length ?? 0),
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

  async #onRefusal(plan: Plan, done: number, message: string, signal: AbortSignal): Promise<void> {
    const suspects = plan.turns.length - done;
    if (suspects === 1) await this.#onFailure(plan, done, create(TurnFailureSchema, { message }), signal);
    else this.#singly = suspects;
  }

  /** The turn after the first `done` has failed. */
  async #onFailure(plan: Plan, done: number, failure: TurnFailure, signal: AbortSignal): Promise<void> {
    if (done >= plan.turns.length) return;
    const { broker, metrics } = this.#shard;
    const { stream, runId } = this.#log.run;
    const attempts = ++this.#attempts;
    const errorMessage = failure.message.slice(0, MAX_ERROR_LENGTH);
    const verdict = judgeFailure(failure, attempts, DEFAULT_RETRY);
    const about = { stream, run: runId, step: this.step, attempts, cause: errorMessage };
    if ("retryInMs" in verdict) {
      broker.log.warn(about, "a turn failed, and will be tried again");
      return pause(verdict.retryInMs, signal);
    }
    const failed = plan.turns[done];
    const deadLetter = create(DeadLetterSchema, {
      stream,
      runId,
      step: this.step,
      cause: verdict.deadLetter,
      errorMessage,
      attempts,
      sequence: failed?.sequence,
      signalId: failed?.id,
      signalType: failed?.type,
      traceparent: failed?.traceparent,
    });
    await this.#commit(plan, done + 1, { deadLetter }, signal);
    metrics.deadLettered(verdict.deadLetter);
    broker.log.warn(about, "dead-lettered a turn");
  }

  /** Commits the subscription as it stands after the plan's first `done` turns. */
  async #commit(
    plan: Plan,
    done: number,
    outcome: Pick<CommitRequest, "effects" | "deadLetter">,
    signal: AbortSignal,
  ): Promise<void> {
    const { broker, shard } = this.#shard;
    const request = {
      ...this.#log.run,
      ...outcome,
      step: this.step,
      revision: this.#subscription.revision,
      progress: plan.progressAfter[done],
      steps: this.#steps.map(({ name }) => name),
      traceparent: plan.turns[done - 1]?.traceparent,
    };
    const { subscription } = await call(broker, CheckpointService.method.commit, request, { shard, signal });
    this.#subscription = subscription ?? this.#subscription;
    this.#attempts = 0;
    this.#singly = Math.max(this.#singly - 1, 0);
  }
}
