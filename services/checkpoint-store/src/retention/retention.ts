import { timestampMs } from "@bufbuild/protobuf/wkt";
import {
  buckets,
  DeadLetterRecords,
  deadLetterFilter,
  Records,
  ReplayCursor,
  streams,
  Timers,
} from "@weir/broker";
import { ParkedRunSchema } from "@weir/proto/weir/v1/dispatch";
import { pause } from "@weir/tasks";
import { advanceOrigin, isCompleted, isLive, largeValuesOf } from "@weir/turns";
import type { StoreReplica } from "../replica-context.ts";
import { countSignalsAfterCompletion } from "../runs/count-signals-after-completion.ts";
import { currentRun } from "../runs/run-control.ts";
import { type RunName, runFilter, runOfKey, type StoredRun } from "../runs/run-records.ts";
import type { StoreShard } from "../shard-context.ts";
import { sweepOrphanedValues } from "./orphaned-values.ts";
import { findPendingPublishes, type PendingPublishes } from "./pending-publishes.ts";

/** A sweep reads every run, so it is rare. It is also how long a large value may wait for its commit. */
const SWEEP_EVERY_MS = 3_600_000;
/** Soon enough that a replica that is restarted often still sweeps. */
const FIRST_SWEEP_MS = 60_000;
const CLOCK_SKEW_MS = 60_000;
const READ_LIMIT = { messages: 1024, bytes: 1024 * 1024 };

/**
 * Removes what is older than the retention and no longer needed: completed runs, handled signals, dead
 * letters and orphaned large values. It leaves alone a run with an unpublished outbox, and a signal that may
 * still be published again. It holds only the last search for such signals. Every step is safe to repeat, so
 * the next sweep finishes what a crash cut short.
 */
export class Retention {
  readonly #replica: StoreReplica;
  readonly #retentionMs: number;
  readonly #everyMs: number;
  readonly #letters: DeadLetterRecords;
  /** One search covers every shard, since any run may emit to any other, so this replica's shards share it. */
  #pending: { found: Promise<PendingPublishes>; askedAt: number } | undefined;

  constructor(replica: StoreReplica, retentionMs: number) {
    this.#replica = replica;
    this.#retentionMs = retentionMs;
    this.#everyMs = Math.min(SWEEP_EVERY_MS, retentionMs / 2);
    this.#letters = new DeadLetterRecords(replica.broker);
  }

  async keepSweeping(shard: StoreShard, signal: AbortSignal): Promise<void> {
    await pause(Math.min(FIRST_SWEEP_MS, this.#everyMs), signal);
    while (!signal.aborted) {
      await this.#sweep(shard, signal);
      await pause(this.#everyMs, signal);
    }
  }

  async #sweep(shard: StoreShard, signal: AbortSignal): Promise<void> {
    if (!this.#pending || performance.now() - this.#pending.askedAt > this.#everyMs)
      this.#pending = { found: findPendingPublishes(this.#replica), askedAt: performance.now() };
    const pending = await this.#pending.found.catch((error: unknown) => {
      this.#pending = undefined;
      throw error;
    });
    const cutoff = pending.time - this.#retentionMs;
    const skew = Math.min(CLOCK_SKEW_MS, this.#everyMs);
    for await (const stored of shard.runs.scan(runFilter({ shard: shard.shard }))) {
      if (signal.aborted) return;
      if (shard.outbox.unpublished(stored).length > 0) continue;
      const runCutoff = Math.min(cutoff, (pending.since.get(stored.key) ?? Number.POSITIVE_INFINITY) - skew);
      if (isCompleted(stored.value)) await this.#removeRun(shard, stored, runCutoff, signal);
      else await this.#trimRun(shard, stored, runCutoff, signal);
    }
    await sweepOrphanedValues(shard, Date.now() - Math.min(SWEEP_EVERY_MS, this.#retentionMs), signal);
    if (shard.shard === 0) await this.#sweepLetters(cutoff, signal);
  }

  /**
   * The record goes after the run's timers, log and dead letters. A crash midway then leaves a run that is
   * still completed, which the next sweep removes.
   */
  async #removeRun(
    shard: StoreShard,
    { key, value, revision }: StoredRun,
    cutoff: number,
    signal: AbortSignal,
  ): Promise<void> {
    if (!value.updatedAt || timestampMs(value.updatedAt) >= cutoff) return;
    const { broker, log, metrics, runs, values } = shard;
    const run = runOfKey(key);
    const last = await log.lastSequence(run.stream, run.runId);
    // Signals that came after completion must be counted before they are removed. Counting writes the record
    // again, which moves it to the end of this sweep's scan, so the sweep comes back to it.
    if (await countSignalsAfterCompletion(shard, run, value, signal)) return;
    await new Timers(broker).removeAll(run.stream, run.runId);
    await log.trim(run.stream, run.runId, last + 1);
    for await (const letter of this.#letters.scan(deadLetterFilter(run))) {
      await this.#letters.remove(letter.key, letter.revision);
      metrics.removed.inc({ kind: "dead_letter" });
    }
    // A parked key that was left behind would start the run again when a worker connects.
    const parkedRuns = new Records(broker, buckets.parkedRuns, ParkedRunSchema);
    const parked = await parkedRuns.get(key);
    if (parked) await parkedRuns.remove(key, parked.revision);
    await runs.remove(key, revision);
    if (await runs.get(key)) return;
    for (const large of largeValuesOf(value)) await values.remove(large);
    metrics.removed.inc({ kind: "run" });
  }

  async #trimRun(
    shard: StoreShard,
    { key, value }: StoredRun,
    cutoff: number,
    signal: AbortSignal,
  ): Promise<void> {
    const run = runOfKey(key);
    if (!value.subscriptions.some(isLive)) return;
    // Completes a removal of steps that a crash cut short.
    await currentRun(shard, run);
    const advanced =
      advanceOrigin(value, Date.now(), cutoff) &&
      (await shard.writer.update(run, (record) => advanceOrigin(record, Date.now(), cutoff)));
    // The message at the origin stays, so that the run's log keeps its head.
    let before = Number((advanced ?? value).origin?.sequence ?? 0);
    if (before === 0) return;
    const [oldest] = await shard.log.after(run.stream, run.runId, 0, { messages: 1, bytes: 1 }, signal);
    if (!oldest || oldest.sequence >= before) return;
    for await (const {
      value: { letter, closedBy },
    } of this.#letters.scan(deadLetterFilter(run))) {
      if (!closedBy && letter?.sequence) before = Math.min(before, Number(letter.sequence));
    }
    if (oldest.sequence >= before) return;
    await this.#removeUnreadRepeats(shard, run, signal);
    await shard.log.trim(run.stream, run.runId, before);
  }

  /**
   * Removes the late repeats that the dispatcher has not reached yet; it asks for the removal of the others
   * itself. A repeat is recognised by its first copy, so once that is trimmed it would pass for a new signal.
   */
  async #removeUnreadRepeats(
    { broker, log, shard }: StoreShard,
    run: RunName,
    signal: AbortSignal,
  ): Promise<void> {
    const head = await log.lastSequence(run.stream, run.runId);
    for (let position = (await ReplayCursor.load(broker, "signals", shard)).sequence; position < head; ) {
      const messages = await log.after(run.stream, run.runId, position, READ_LIMIT, signal, head);
      for (const { repeat, sequence } of messages) if (repeat) await log.removeIfRepeat(sequence, signal);
      position = messages.at(-1)?.sequence ?? head;
    }
  }

  /**
   * Removes old dead letters that are closed or belong to no run. An open letter of a run stays as long as
   * the run does.
   */
  async #sweepLetters(cutoff: number, signal: AbortSignal): Promise<void> {
    const { broker, log, metrics } = this.#replica;
    for await (const { key, value, revision } of this.#letters.scan(deadLetterFilter({}))) {
      if (signal.aborted) return;
      const { letter, closedBy } = value;
      if (!letter?.time || timestampMs(letter.time) >= cutoff || (letter.stream && !closedBy)) continue;
      const stray = letter.stream ? undefined : await log.message(Number(letter.sequence));
      if (stray) await broker.jsm.streams.deleteMessage(streams.signals, stray.sequence, false);
      await this.#letters.remove(key, revision);
      metrics.removed.inc({ kind: "dead_letter" });
    }
  }
}
