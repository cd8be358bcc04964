import type { Delivery, Lane } from "@weir/proto/weir/v1/packet_log";

/** One write to an inbox. It can be removed once none of its deliveries is live. */
export interface StoredBatch {
  /** Where its pieces are in the stream; empty until it is written. */
  sequences: number[];
  /** How many of its deliveries are neither acknowledged nor dropped. */
  live: number;
}

export interface UnackedDelivery {
  ordinal: bigint;
  sender: string;
  hook: number;
  lane: Lane;
  partition: string;
  partitionSequence: bigint;
  bytes: number;
  time: number;
  batch: StoredBatch;
}

export function unackedDeliveryOf(
  { ordinal, sender, hook, lane, partition, partitionSequence, packet }: Delivery,
  time: number,
  batch: StoredBatch,
): UnackedDelivery {
  return { ordinal, sender, hook, lane, partition, partitionSequence, bytes: packet.length, time, batch };
}

/** How much a buffer holds, may hold, or has room for. */
export interface PacketAmount {
  messages: number;
  bytes: number;
}

/**
 * The size and age of each delivery that a step has yet to acknowledge, by lane and in the order of their ordinals.
 * The packets themselves are in the broker. It keeps each batch's `live` count equal to the number of that batch's
 * deliveries that it holds. After a crash, `Inbox.load` rebuilds it from the stored batches.
 */
export class UnackedDeliveries implements PacketAmount {
  messages = 0;
  bytes = 0;
  /** The deliveries that are readiness hooks. */
  readonly hooks: Set<UnackedDelivery> = new Set();
  readonly #lanes = new Map<Lane, PacketAmount & { entries: UnackedDelivery[] }>();

  add(entry: UnackedDelivery): void {
    const lane = this.#lanes.get(entry.lane) ?? { messages: 0, bytes: 0, entries: [] };
    this.#lanes.set(entry.lane, lane);
    lane.entries.push(entry);
    this.#count(lane, entry, 1);
  }

  amountIn(lane: Lane): PacketAmount {
    return this.#lanes.get(lane) ?? { messages: 0, bytes: 0 };
  }

  /** The oldest entry of one lane, or of all. */
  oldest(only?: Lane): UnackedDelivery | undefined {
    let oldest: UnackedDelivery | undefined;
    for (const [lane, { entries }] of this.#lanes) {
      const first = only === undefined || only === lane ? entries[0] : undefined;
      if (first && (!oldest || first.ordinal < oldest.ordinal)) oldest = first;
    }
    return oldest;
  }

  /** Removes the entries up to `ordinal`, of one lane or of all. */
  removeThrough(ordinal: bigint, only?: Lane, onRemoved?: (entry: UnackedDelivery) => void): void {
    for (const [name, lane] of this.#lanes) {
      if (only !== undefined && only !== name) continue;
      const kept = lane.entries.findIndex((entry) => entry.ordinal > ordinal);
      for (const entry of lane.entries.splice(0, kept < 0 ? lane.entries.length : kept)) {
        this.#count(lane, entry, -1);
        onRemoved?.(entry);
      }
    }
  }

  /** Removes the entries that `isDue` picks, and returns their ordinals. */
  removeWhere(isDue: (entry: UnackedDelivery) => boolean): bigint[] {
    return [...this.#lanes.values()].flatMap((lane) => {
      const removed = lane.entries.filter(isDue);
      lane.entries = lane.entries.filter((entry) => !isDue(entry));
      for (const entry of removed) this.#count(lane, entry, -1);
      return removed.map(({ ordinal }) => ordinal);
    });
  }

  #count(lane: PacketAmount, entry: UnackedDelivery, sign: 1 | -1): void {
    for (const amount of [this, lane]) {
      amount.messages += sign;
      amount.bytes += sign * entry.bytes;
    }
    entry.batch.live += sign;
    if (entry.hook === 0) return;
    if (sign > 0) this.hooks.add(entry);
    else this.hooks.delete(entry);
  }
}
