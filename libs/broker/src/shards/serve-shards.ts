import { isDeepStrictEqual } from "node:util";
import { create } from "@bufbuild/protobuf";
import { nuid } from "@nats-io/transport-node";
import { ShardTableSchema } from "@weir/proto/weir/v1/shard";
import { pause, TaskGroup, together } from "@weir/tasks";
import type { Broker } from "../broker.ts";
import { keepRunning } from "../connection/keep-running.ts";
import { buckets, subjects } from "../layout/names.ts";
import { keyOf } from "../layout/subject-token.ts";
import { isConflict, Records } from "../records/records.ts";
import { type Assignment, rebalance } from "./rebalance.ts";
import { ShardOverlaps } from "./shard-overlaps.ts";

/** A replica that is alone only looks out for a newcomer, and nothing waits for that. */
const CHECK_EVERY_MS = { alone: 2_000, together: 500 };
/** A killed replica is noticed at once, since nobody listens on its subject. This is for a frozen one. */
const SILENT_MS = 4_000;

export type ShardTask = (shard: number, signal: AbortSignal) => Promise<unknown>;

/**
 * Shares the shards among the replicas of `service`, and keeps `task` running for each one that this
 * replica owns. Ownership spares duplicate work and no more: a replica that was frozen may briefly
 * overlap its successor, so whatever `task` writes must be guarded by compare-and-set.
 */
export function serveShards(
  broker: Broker,
  service: string,
  signal: AbortSignal,
  task: ShardTask,
): Promise<void> {
  const me = nuid.next();
  return broker.whileUp(signal, async (up) => {
    const presence = broker.nats.subscribe(subjects.member(me), {
      callback: (error, ping) => void (error || ping.respond()),
    });
    const running = new RunningShards(broker, task, up);
    try {
      // The shards keep running while the table cannot be read, since an election would otherwise restart them all.
      await keepRunning(broker, up, () => holdShards(broker, keyOf(service), me, running, up));
    } finally {
      await running.keepOnly([]);
      presence.unsubscribe();
    }
  });
}

async function holdShards(
  broker: Broker,
  key: string,
  me: string,
  running: RunningShards,
  signal: AbortSignal,
): Promise<void> {
  const tables = new Records(broker, buckets.shards, ShardTableSchema);
  while (!signal.aborted) {
    const stored = await tables.getOrBlank(key);
    const table: Assignment = { members: stored.value.members, owners: stored.value.owners };
    await running.stop(running.overlaps.observe(table));
    const next = rebalance(
      table,
      me,
      await findDead(
        broker,
        table.members.filter((member) => member !== me),
      ),
    );
    // Pings also fail when this replica's own connection drops, which says nothing about the others.
    if (signal.aborted) return;
    const mine = next.owners.flatMap((owner, shard) => (owner === me ? [shard] : []));
    // A shard that was taken from us stops even if we claim it back below, since it is not ours until that write succeeds.
    await running.keepOnly(mine.filter((shard) => table.owners[shard] === me));
    try {
      if (!isDeepStrictEqual(next, table))
        await tables.swap(key, create(ShardTableSchema, next), stored.revision);
    } catch (error) {
      if (isConflict(error)) continue;
      throw error;
    }
    await running.stop(running.overlaps.observe(next));
    running.start(mine);
    await pause(next.members.length > 1 ? CHECK_EVERY_MS.together : CHECK_EVERY_MS.alone, signal);
  }
}

async function findDead(broker: Broker, members: readonly string[]): Promise<Set<string>> {
  const answers = await Promise.all(members.map((member) => answersPing(broker, member)));
  return new Set(members.filter((_, index) => !answers[index]));
}

/** The ping is repeated while it waits, because a replica that is changing its connection never gets the first. */
function answersPing(broker: Broker, member: string): Promise<boolean> {
  const ping = (): Promise<boolean> =>
    broker.requests.send(subjects.member(member), "", SILENT_MS).then(
      () => true,
      () => false,
    );
  let repeating: NodeJS.Timeout | undefined;
  return new Promise<boolean>((resolve) => {
    repeating = setInterval(
      () => void ping().then((answered) => answered && resolve(true)),
      CHECK_EVERY_MS.together,
    );
    void ping().then(resolve);
  }).finally(() => clearInterval(repeating));
}

/**
 * The tasks of the shards that this replica owns, one for each. A task is stopped and awaited before its shard is
 * given up in the table. After a crash the other replicas find this one silent, and take its shards.
 */
class RunningShards {
  readonly overlaps = new ShardOverlaps();
  readonly #broker: Broker;
  readonly #task: ShardTask;
  readonly #signal: AbortSignal;
  readonly #groups = new Map<number, TaskGroup>();

  constructor(broker: Broker, task: ShardTask, signal: AbortSignal) {
    this.#broker = broker;
    this.#task = task;
    this.#signal = signal;
  }

  start(shards: readonly number[]): void {
    for (const shard of shards.filter((each) => !this.#groups.has(each))) {
      const group = new TaskGroup(this.#signal);
      const reporter = { log: this.#broker.log.child({ shard }), health: this.#broker.health };
      group.spawn((signal) =>
        keepRunning(reporter, signal, () => together(signal, [(s) => this.#task(shard, s)])),
      );
      this.#groups.set(shard, group);
      this.#broker.ownedShards.add(shard);
    }
  }

  keepOnly(shards: readonly number[]): Promise<void> {
    return this.stop([...this.#groups.keys()].filter((shard) => !shards.includes(shard)));
  }

  async stop(shards: readonly number[]): Promise<void> {
    const leaving = [...this.#groups].filter(([shard]) => shards.includes(shard));
    for (const [shard, group] of leaving) {
      group.stop();
      this.#groups.delete(shard);
      this.#broker.ownedShards.delete(shard);
    }
    await Promise.all(leaving.map(([, group]) => group.join()));
  }
}
