import { create } from "@bufbuild/protobuf";
import { buckets, keyOf, partsOfKey, Records } from "@weir/broker";
import { ParkedRunSchema } from "@weir/proto/weir/v1/dispatch";
import { backoffDelay, messageOf, onAbort, pause, TaskGroup } from "@weir/tasks";
import { LRUCache } from "lru-cache";
import type { DispatcherShard, RunName } from "../shard-context.ts";
import { CachedRunLog } from "../signal-log/cached-run-log.ts";
import type { ParsedMessage } from "../signal-log/parse-message.ts";
import { type DrivenRun, driveRun } from "./drive-run.ts";

/**
 * How long a run may hold the replay cursor back before it is parked. Parking costs a write, while holding
 * the cursor only lengthens the replay after a crash.
 */
const PARK_AFTER_MS = 5_000;

/** How many heads of removed runs a shard keeps: about as many runs as the checkpoint store caches. */
const REMEMBERED_RUNS = 1_024;

/** Described on ActiveRuns. */
type RunState = "driving" | "waiting" | "no-worker" | "idle";

interface ActiveRun extends DrivenRun {
  key: string;
  /**
   * The run's first entry since it was last parked, and when that was read. After a crash only a replay would
   * bring that entry back, so the replay cursor must stay below it.
   */
  cursorHold?: { sequence: number; since: number };
  /**
   * The revision of its key in the bucket of parked runs. A parked run that gets a signal also holds the
   * cursor.
   */
  parkedRevision?: number;
}

/**
 * The runs of one shard that have work. Each of them either holds the replay cursor below its signals or is
 * parked, which means that it has a key in the bucket of parked runs. After a crash, the next owner therefore
 * finds it again, by replaying the log or by listing that bucket.
 *
 * A run starts in `driving`, and takes one of the other states when none of its steps can go on:
 * - `driving`: it has a permit, and `driveRun` runs its turns.
 * - `waiting`: a step waits for a backoff or a worker's slot, or has failures that must stay counted. The run
 *   stays in memory without its permit, and is driven again when it can go on.
 * - `no-worker`: its remaining steps have no worker. It is parked, and removed from memory.
 * - `idle`: it has no work left. It is unparked, and removed from memory.
 */
export class ActiveRuns {
  readonly #shard: DispatcherShard;
  readonly #parkedRuns: Records<typeof ParkedRunSchema>;
  readonly #runs = new Map<string, ActiveRun>();
  /**
   * The last sequence of each run that was removed from memory lately. Such a run has had no entry since, so
   * when a signal wakes it, the log need not be searched for entries in between.
   */
  readonly #headsOfRemovedRuns = new LRUCache<string, number>({ max: REMEMBERED_RUNS });
  readonly #group: TaskGroup;
  /** The last message of the log that was handed to its run. */
  #position: number;

  constructor(shard: DispatcherShard, cursor: number, signal: AbortSignal) {
    this.#shard = shard;
    this.#parkedRuns = new Records(shard.broker, buckets.parkedRuns, ParkedRunSchema);
    this.#position = cursor;
    this.#group = new TaskGroup(signal);
  }

  /** Lasts until `signal` aborts and every run has stopped. */
  async work(signal: AbortSignal): Promise<void> {
    const removeListener = onAbort(signal, () => this.#group.stop());
    await this.#group.join().finally(removeListener);
  }

  /** Hands the log's next message to its run. If the run is not in memory, this first waits for a permit. */
  async wake({ run, entry }: ParsedMessage): Promise<void> {
    if (run) {
      await this.#activate(run, (active) => {
        active.cursorHold ??= { sequence: entry.sequence, since: performance.now() };
        active.log.add(entry);
        // Advance in the same tick as the hand-over. A new CachedRunLog assumes that it will be given every entry
        // after `#position`. If this run were removed and resumed before the `await` returned, its new CachedRunLog
        // would otherwise count on this entry, which only the old one got.
        this.#position = entry.sequence;
      });
    }
    this.#position = entry.sequence;
  }

  /** Drives the parked runs of one stream, or of all, and has the runs in memory check whether they can go on. */
  async resumeParked(only?: string): Promise<void> {
    for (const { log } of this.#runs.values()) log.changed.notify();
    const prefix = only === undefined ? keyOf(this.#shard.shard) : keyOf(this.#shard.shard, only);
    for await (const { key, revision } of this.#parkedRuns.list(`${prefix}.>`, this.#group.signal)) {
      const [, stream = "", runId = ""] = partsOfKey(key);
      await this.#activate({ stream, runId }, (active) => {
        active.parkedRevision = Math.max(active.parkedRevision ?? 0, revision);
      });
    }
  }

  /** Parks the runs that have held the replay cursor back for too long, and returns how high it may now be. */
  async parkSlowRuns(): Promise<number> {
    const cutoff = performance.now() - PARK_AFTER_MS;
    const slow = [...this.#runs.values()].filter(({ cursorHold }) => cursorHold && cursorHold.since < cutoff);
    await Promise.all(slow.map((run) => this.#park(run)));
    let cursor = this.#position;
    for (const { cursorHold } of this.#runs.values())
      if (cursorHold) cursor = Math.min(cursor, cursorHold.sequence - 1);
    return cursor;
  }

  /** The steps of a run whose turns are with a worker. */
  runningSteps({ stream, runId }: RunName): string[] {
    const retryStates = this.#runs.get(keyOf(this.#shard.shard, stream, runId))?.retryStates ?? [];
    return [...retryStates].filter(([, { isOffered }]) => isOffered).map(([step]) => step);
  }

  /** Brings a run into memory if it is not there. `update` is called before the run can be removed again. */
  async #activate(name: RunName, update: (run: ActiveRun) => void): Promise<void> {
    const { runPermits, shard } = this.#shard;
    const key = keyOf(shard, name.stream, name.runId);
    if (!this.#runs.has(key)) {
      await runPermits.acquire();
      if (this.#runs.has(key) || this.#group.signal.aborted) runPermits.release();
    }
    this.#group.signal.throwIfAborted();
    const active = this.#runs.get(key);
    if (active) return update(active);
    const completeAfter = Math.min(this.#headsOfRemovedRuns.get(key) ?? this.#position, this.#position);
    this.#headsOfRemovedRuns.delete(key);
    const run: ActiveRun = {
      key,
      log: new CachedRunLog(this.#shard, name, completeAfter),
      retryStates: new Map(),
    };
    this.#runs.set(key, run);
    update(run);
    this.#group.spawn((running) =>
      this.#keepDriving(run, running).finally(() => {
        for (const retryState of run.retryStates.values()) retryState.endWait();
        runPermits.release();
      }),
    );
  }

  /**
   * Drives a run until it is removed. After an error it starts over from its stored state, and other runs go
   * on.
   */
  async #keepDriving(run: ActiveRun, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; ) {
      try {
        if (await this.#driveOnce(run, signal)) return;
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        const { stream, runId } = run.log.run;
        this.#shard.broker.log.warn({ stream, run: runId, cause: messageOf(error) }, "reading a run afresh");
        await pause(backoffDelay(failures++, { baseMs: 25, maxMs: 2_000 }), signal);
      }
    }
  }

  /** True if the run has left memory. */
  async #driveOnce(run: ActiveRun, signal: AbortSignal): Promise<boolean> {
    const { log, retryStates } = run;
    if (log.head === 0) await log.findHead();
    const { head, blocked } = await driveRun(this.#shard, run, signal);
    const isBlocked = (step: string): boolean =>
      retryStates.get(step)?.isWaiting || this.#shard.missingWorkers.has(log.run.stream, step);
    const canContinue = (): boolean => log.head > head || !blocked.every(isBlocked);
    const state = stateAfterDriving(run, blocked);
    if (state === "waiting") {
      await this.#waitWithoutPermit(run, canContinue, signal);
      return false;
    }
    if (state === "idle") await this.#unpark(run, head);
    else if (run.cursorHold) await this.#park(run);

    // A signal or a worker may have come during that write. Neither would wake the run a second time, so
    // check before removing it.
    if (canContinue() || (state === "idle" && run.parkedRevision !== undefined)) return false;
    this.#runs.delete(run.key);
    this.#headsOfRemovedRuns.set(run.key, head);
    return true;
  }

  /** Frees the run's cache and its permit until it can go on, so that waiting runs cannot keep the others out. */
  async #waitWithoutPermit(
    { log }: ActiveRun,
    canContinue: () => boolean,
    signal: AbortSignal,
  ): Promise<void> {
    log.dropCache();
    this.#shard.runPermits.release();
    await log.changed.until(canContinue, signal);
    await this.#shard.runPermits.acquire();
  }

  async #park(run: ActiveRun): Promise<void> {
    const revision = await this.#parkedRuns.put(run.key, create(ParkedRunSchema));
    run.parkedRevision = Math.max(run.parkedRevision ?? 0, revision);
    run.cursorHold = undefined;
  }

  /**
   * Removes the run's parked key, unless it has entries after `doneTo`. A former owner may have parked it for
   * signals that this replica has not read, so the broker is asked for the run's last sequence first.
   */
  async #unpark(run: ActiveRun, doneTo: number): Promise<void> {
    const { parkedRevision } = run;
    if (parkedRevision === undefined) return;
    await run.log.findHead();
    if (run.log.head > doneTo) return;
    await this.#parkedRuns.remove(run.key, parkedRevision);
    if (run.parkedRevision === parkedRevision) run.parkedRevision = undefined;
  }
}

/** `blocked` are the steps that have work left. */
function stateAfterDriving({ retryStates }: ActiveRun, blocked: string[]): Exclude<RunState, "driving"> {
  if (blocked.length === 0) return "idle";
  const needsMemory = blocked.some((step) => {
    const retryState = retryStates.get(step);
    return retryState?.isWaiting || retryState?.hasFailures;
  });
  return needsMemory ? "waiting" : "no-worker";
}
