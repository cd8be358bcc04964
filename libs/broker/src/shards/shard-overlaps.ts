import type { Assignment } from "./rebalance.ts";

/**
 * Finds the shards that may have had two owners at once. A replica that was taken for dead works on until it next reads
 * the table, so it may write behind the back of a successor that has already loaded the shard. It rejoins only after it
 * has stopped, which is the moment for the successor to load that shard again.
 */
export class ShardOverlaps {
  /** By shard, the last owner that left the table while it held the shard. */
  readonly #removedOwners = new Map<number, string>();
  #owners: readonly string[] = [];

  /** Takes each table as it is read or written, and returns the shards whose removed owner is back. */
  observe({ members, owners }: Assignment): number[] {
    for (const [shard, owner] of this.#owners.entries())
      if (owner && !members.includes(owner)) this.#removedOwners.set(shard, owner);
    this.#owners = owners;
    const overlapped = [...this.#removedOwners].flatMap(([shard, owner]) =>
      members.includes(owner) ? [shard] : [],
    );
    for (const shard of overlapped) this.#removedOwners.delete(shard);
    return overlapped;
  }
}
