import { fromBinary } from "@bufbuild/protobuf";
import { type Broker, subjects, subscribe } from "@weir/broker";
import {
  type EngramWorkerAnnouncement,
  EngramWorkerAnnouncementSchema,
  type ServeEngramsRequest,
} from "@weir/proto/weir/v1/engram_worker";
import { every } from "@weir/tasks";
import type { StallTracker } from "../stall-tracker.ts";

/** A worker reports every second, and its gateway gives it up after 6 s. This is for a gateway that dies or restarts. */
const SILENT_MS = 8_000;
/** For a worker whose call has broken to come back, before its steps go to another. */
const RECONNECT_MS = 1_000;
/** A worker that has missed two reports gets no new steps, since its gateway may have died. */
const FRESH_MS = 2_500;
const CHECK_EVERY_MS = 250;

/** Asks a run to look at its steps again. */
export type Wake = () => void;

export interface KnownWorker {
  key: string;
  link: string;
  state: ServeEngramsRequest;
  heardAt: number;
  /** The assignments that this hub has sent it, and that it has not answered yet. */
  unanswered: Set<string>;
}

interface Lease {
  workerKey: string;
  since: number;
  ms: number;
  expired: boolean;
  wake: Wake;
}

/**
 * The engram workers that are connected to any gateway, a lease for each assignment of this hub's runs, and the runs that
 * wait for a worker. A lease is renewed whenever its worker lists the assignment, and its run is woken when it runs out.
 * All of it is in memory. After a crash each stored assignment gets a new lease, and the workers report within a second.
 */
export class EngramWorkerRegistry {
  readonly #stalls: StallTracker;
  readonly #workers = new Map<string, KnownWorker>();
  /** By the assignment's id. */
  readonly #leases = new Map<string, Lease>();
  /** By namespace and engram, in the order in which they began to wait. */
  readonly #waiting = new Map<string, Set<Wake>>();

  constructor(stalls: StallTracker) {
    this.#stalls = stalls;
  }

  /** Follows the gateways' announcements until `signal` aborts. */
  async watch(broker: Broker, signal: AbortSignal): Promise<void> {
    const announcements = subscribe(broker, subjects.engramWorkers, {
      onMessage: ({ data }) =>
        this.#onAnnouncement(fromBinary(EngramWorkerAnnouncementSchema, data), Date.now()),
      onError: (error) => broker.log.warn({ cause: error.message }, "cannot hear of engram workers"),
    });
    await every(CHECK_EVERY_MS, signal, () => this.#expire(Date.now())).finally(() =>
      announcements.unsubscribe(),
    );
  }

  /** Whether the engram has workers, and none of them has room or holds `assignment`. */
  areAllFull(namespace: string, engram: string, assignment: string = ""): boolean {
    const workers = this.#serving(namespace, engram);
    const isLeased = this.#leases.get(assignment)?.expired === false;
    return !isLeased && workers.length > 0 && workers.every((worker) => roomOf(worker) <= 0);
  }

  #serving(namespace: string, engram: string): KnownWorker[] {
    return [...this.#workers.values()].filter(
      ({ state }) => state.namespace === namespace && state.concurrency > 0 && state.engrams.includes(engram),
    );
  }

  /** Counts `assignment` against the least loaded worker that has room. With none, `wake` is called when one has. */
  choose(namespace: string, engram: string, assignment: string, wake: Wake): KnownWorker | undefined {
    const [worker] = this.#serving(namespace, engram)
      .filter((each) => roomOf(each) > 0 && Date.now() - each.heardAt < FRESH_MS)
      .sort((a, b) => loadOf(a) - loadOf(b));
    const key = keyOf(namespace, engram);
    if (worker) worker.unanswered.add(assignment);
    else this.#waiting.set(key, (this.#waiting.get(key) ?? new Set<Wake>()).add(wake));
    return worker;
  }

  /** Whether an assignment's lease still runs. The first question starts it. */
  isHeld(namespace: string, { id, worker }: { id: string; worker: string }, wake: Wake): boolean {
    const lease = this.#leases.get(id);
    if (!lease)
      this.#leases.set(id, {
        workerKey: keyOf(namespace, worker),
        since: Date.now(),
        ms: SILENT_MS,
        expired: false,
        wake,
      });
    return !lease?.expired;
  }

  forget(assignment: string): void {
    this.#workers.get(this.#leases.get(assignment)?.workerKey ?? "")?.unanswered.delete(assignment);
    this.#leases.delete(assignment);
  }

  stopWaiting(namespace: string, engram: string, wake: Wake): void {
    const key = keyOf(namespace, engram);
    const waiting = this.#waiting.get(key);
    if (waiting?.delete(wake) && waiting.size === 0) this.#waiting.delete(key);
  }

  #onAnnouncement({ state, link, closed }: EngramWorkerAnnouncement, now: number): void {
    if (!state) return;
    const key = keyOf(state.namespace, state.workerId);
    const known = this.#workers.get(key);
    if (closed) {
      // The worker may have reconnected before its old call was seen to end.
      if (known && known.link !== link) return;
      this.#workers.delete(key);
      for (const lease of this.#leases.values())
        if (lease.workerKey === key) Object.assign(lease, { since: now, ms: RECONNECT_MS });
      return;
    }
    const worker = { key, link, state, heardAt: now, unanswered: known?.unanswered ?? new Set<string>() };
    this.#workers.set(key, worker);
    for (const id of state.held) this.#answer(worker, id, { since: now, ms: SILENT_MS, expired: false });
    // What was sent through its last call, and is not held, will never reach it.
    const lost = known && known.link !== link ? [...worker.unanswered] : [];
    for (const id of [...state.released, ...lost]) this.#answer(worker, id, { since: now, ms: 0 });
    for (const engram of state.engrams) this.#wakeWaiting(worker, engram);
  }

  #answer(worker: KnownWorker, assignment: string, renewal: Partial<Lease>): void {
    worker.unanswered.delete(assignment);
    const lease = this.#leases.get(assignment);
    if (lease?.workerKey === worker.key) Object.assign(lease, renewal);
  }

  #wakeWaiting(worker: KnownWorker, engram: string): void {
    const { namespace } = worker.state;
    let room = roomOf(worker);
    for (const wake of this.#waiting.get(keyOf(namespace, engram)) ?? []) {
      if (room-- <= 0) return;
      wake();
    }
  }

  #expire(now: number): void {
    const hasPassed = (ms: number, since: number): boolean =>
      now - since >= ms && now - this.#stalls.skip(since, now) >= ms;
    for (const { key, heardAt } of this.#workers.values())
      if (hasPassed(SILENT_MS, heardAt)) this.#workers.delete(key);
    for (const [id, lease] of this.#leases) {
      if (lease.expired || !hasPassed(lease.ms, lease.since)) continue;
      lease.expired = true;
      this.#workers.get(lease.workerKey)?.unanswered.delete(id);
      lease.wake();
    }
  }
}

function loadOf({ state, unanswered }: KnownWorker): number {
  return state.held.length + unanswered.size;
}

function roomOf(worker: KnownWorker): number {
  return worker.state.concurrency - loadOf(worker);
}

/** The length keeps two pairs apart whatever they hold. */
function keyOf(namespace: string, name: string): string {
  return `${namespace.length}:${namespace}${name}`;
}
