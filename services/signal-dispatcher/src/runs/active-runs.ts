import { create } from "@bufbuild/protobuf";
import { buckets, keyOf, partsOfKey, Records } from "@weir/broker";
import { ParkedRunSchema } from "@weir/proto/weir/v1/dispatch";
import { backoffDelay, messageOf, onAbort, pause, TaskGroup } from "@weir/tasks";
import { LRUCache } from "lru-cache";
import type { RunName, Shard } from "../dispatcher-shard.ts";
import type { Reading } from "../signal-log/parse-message.ts";
import { RunLog } from "../signal-log/run-log.ts";
import { type DrivenRun, driveRun } from "./drive-run.ts";

/** Holding the floor back only lengthens the replay after a crash, so a run may do so for a while. */
const PARK_AFTER_MS = 5_000;

/** For each shard. As many as the checkpoint store remembers. */
const REMEMBERED_RUNS = 1_024;

interface ActiveRun extends DrivenRun {
  key: string;
  /** Its first entry that only the floor would bring back after a crash, and when that was read. */
  unparked?: { sequence: number; since: number };
  /** The revision of its key among the parked runs. */
  parked?: number;
}

/**
 * The runs of one shard that have work. After a crash each is found again, either because the floor
 * is below its signals or because it is parked. A run with nothing to do is neither driven nor in that list.
 */
export class ActiveRuns {
  readonly #shard: Shard;
  readonly #parked: Records<typeof ParkedRunSchema>;
  readonly #runs = new Map<string, ActiveRun>();
  /** The heads of runs that left lately. They have had no entry since, so waking one needs no read of the log. */
  readonly #left = new LRUCache<string, number>({ max: REMEMBERED_RUNS });
  readonly #group: TaskGroup;
  /** The last message of the log that was handed to its run. */
  #position: number;

  constructor(shard: Shard, floor: number, signal: AbortSignal) {
    this.#shard = shard;
    this.#parked = new Records(shard.broker, buckets.parkedRuns, ParkedRunSchema);
    this.#position = floor;
    this.#group = new TaskGroup(signal);
  }

  /** Lasts until `signal` aborts and every run has stopped. */
  async work(signal: AbortSignal): Promise<void> {
    const forget = onAbort(signal, () => this.#group.stop());
    await this.#group.join().finally(forget);
  }

  /** Hands the log's next message to its run, once there is room for that run. */
  async wake({ run, entry }: Reading): Promise<void> {
    if (run) {
      await this.#activate(run, (active) => {
        active.unparked ??= { sequence: entry.sequence, since: performance.now() };
        active.log.add(entry);
        // Here and not later, so that a run picked up meanwhile is never promised an entry it has missed.
        this.#position = entry.sequence;
      });
    }
    this.#position = entry.sequence;
  }

  /** Takes up the parked runs of one stream, or of all. */
  async pickUp(only?: string): Promise<void> {
    for (const { log } of this.#runs.values()) log.changed.notify();
    const prefix = only === undefined ? keyOf(this.#shard.shard) : keyOf(this.#shard.shard, only);
    for await (const { key, revision } of this.#parked.list(`${prefix}.>`, this.#group.signal)) {
      const [, stream = "", runId = ""] = partsOfKey(key);
      await this.#activate({ stream, runId }, (active) => {
        active.parked = Math.max(active.parked ?? 0, revision);
      });
    }
  }

  /** Parks the runs that have held the floor back for too long, and returns how high it may now be. */
  async parkSlowRuns(): Promise<number> {
    const cutoff = performance.now() - PARK_AFTER_MS;
    const slow = [...this.#runs.values()].filter(({ unparked }) => unparked && unparked.since < cutoff);
    await Promise.all(slow.map((run) => this.#park(run)));
    let floor = this.#position;
    for (const { unparked } of this.#runs.values())
      if (unparked) floor = Math.min(floor, unparked.sequence - 1);
    return floor;
  }

  /** The steps of a run whose turns are with a worker. */
  runningSteps({ stream, runId }: RunName): string[] {
    const standings = this.#runs.get(keyOf(this.#shard.shard, stream, runId))?.standings ?? [];
    return [...standings].filter(([, { running }]) => running).map(([step]) => step);
  }

  /** `tell` runs before the run can leave again. */
  async #activate(name: RunName, tell: (run: ActiveRun) => void): Promise<void> {
    const { room, shard } = this.#shard;
    const key = keyOf(shard, name.stream, name.runId);
    if (!this.#runs.has(key)) {
      await room.acquire();
      if (this.#runs.has(key) || this.#group.signal.aborted) room.release();
    }
    this.#group.signal.throwIfAborted();
    const active = this.#runs.get(key);
    if (active) return tell(active);
    const quietAfter = Math.min(this.#left.get(key) ?? this.#position, this.#position);
    this.#left.delete(key);
    const run: ActiveRun = { key, log: new RunLog(this.#shard, name, quietAfter), standings: new Map() };
    this.#runs.set(key, run);
    tell(run);
    this.#group.spawn((running) =>
      this.#keepDriving(run, running).finally(() => {
        for (const standing of run.standings.values()) standing.endWait();
        room.release();
      }),
    );
  }

  /** A run that fails here starts over from its stored state, and disturbs no other. */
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
    const { log, standings } = run;
    if (log.head === 0) await log.findHead();
    const { head, blocked } = await driveRun(this.#shard, run, signal);
    const isWaiting = (step: string): boolean => standings.get(step)?.isWaiting ?? false;
    const isBlocked = (step: string): boolean =>
      isWaiting(step) || this.#shard.missing.has(log.run.stream, step);
    const mayGoOn = (): boolean => log.head > head || !blocked.every(isBlocked);
    if (blocked.some((step) => isWaiting(step) || standings.get(step)?.hasRecord)) {
      await this.#setAside(run, mayGoOn, signal);
      return false;
    }
    if (blocked.length === 0) await this.#unpark(run, head);
    else if (run.unparked) await this.#park(run);

    // While that was written, a signal or a worker may have come, whose news would not be repeated.
    if (mayGoOn() || (blocked.length === 0 && run.parked !== undefined)) return false;
    this.#runs.delete(run.key);
    this.#left.set(run.key, head);
    return true;
  }

  /** A run that only waits keeps its name and its standings in memory, and leaves its place to others. */
  async #setAside({ log }: ActiveRun, mayGoOn: () => boolean, signal: AbortSignal): Promise<void> {
    log.forget();
    this.#shard.room.release();
    await log.changed.until(mayGoOn, signal);
    await this.#shard.room.acquire();
  }

  async #park(run: ActiveRun): Promise<void> {
    const revision = await this.#parked.put(run.key, create(ParkedRunSchema));
    run.parked = Math.max(run.parked ?? 0, revision);
    run.unparked = undefined;
  }

  /** The key may stand for signals that this replica has not read, so the broker is asked first. */
  async #unpark(run: ActiveRun, doneTo: number): Promise<void> {
    const { parked } = run;
    if (parked === undefined) return;
    await run.log.findHead();
    if (run.log.head > doneTo) return;
    await this.#parked.remove(run.key, parked);
    if (run.parked === parked) run.parked = undefined;
  }
}
