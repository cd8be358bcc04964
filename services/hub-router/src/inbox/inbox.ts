import { create } from "@bufbuild/protobuf";
import type { InterruptMark } from "@weir/packet";
import { decodeInboxBatch, encodeInboxBatch, isCut } from "@weir/packet-log";
import {
  type Delivery,
  type InboxCursor,
  InboxCursorSchema,
  InboxCutSchema,
  Lane,
  SeenSchema,
} from "@weir/proto/weir/v1/packet_log";
import { SerialQueue } from "@weir/tasks";
import { InboxBackpressure } from "./inbox-backpressure.ts";
import type { InboxLog } from "./inbox-log.ts";
import { exceededLimit, type InboxPolicy } from "./inbox-policy.ts";
import { type DeliveryOrigin, markSeen } from "./mark-seen.ts";
import { bucketOf, nextInPartition } from "./partition-sequences.ts";
import {
  type StoredBatch,
  UnackedDeliveries,
  type UnackedDelivery,
  unackedDeliveryOf,
} from "./unacked-deliveries.ts";

/** Leaves the cursor room in a 1 MiB message, so that only an oversized packet is written in pieces. */
const BATCH_BYTES = 768 * 1024;
/**
 * How much a busy inbox writes between two trims: about seven seconds of voice. Trims are kept rare, because each
 * makes the broker look at every consumer of the stream.
 */
const TRIM_BYTES = 256 * 1024;
const DELIVERY_OVERHEAD = 32;
/** More than an inbox numbers in a year at 50 packets a second. */
const NUMBERS_SKIPPED = 10n ** 10n;

/** A delivery that has no number yet. */
export type DeliveryDraft = Pick<Delivery, "packet"> &
  Partial<Pick<Delivery, "step" | "lane" | "partition" | "path" | "sender">>;

export type OnDrop = (reason: "buffer_full" | "lane_full" | "dropped_oldest" | "expired") => void;

export type OnUnreadable = (where: { subject: string; sequence?: number }, error: unknown) => void;

/**
 * The packets that wait for one step. It drops repeats, numbers the rest, and stores them in batches. A batch is open
 * while it takes deliveries, sealed once it is encoded, and stored once the InboxLog has it.
 * Each batch is written together with the cursor as of its last packet, and the newest batch is never trimmed. So
 * after a crash, `load` knows exactly which packets the inbox has taken in and which ordinals it has given out.
 */
export class Inbox {
  readonly log: InboxLog;
  readonly policy: InboxPolicy;
  readonly backpressure: InboxBackpressure;
  readonly unacked: UnackedDeliveries = new UnackedDeliveries();
  /** The highest acknowledged sequence in each bucket of partitions, under per_partition. */
  readonly ackedByBucket: Map<number, bigint> = new Map();
  cursor: InboxCursor = create(InboxCursorSchema);
  readonly #onDrop: OnDrop;
  readonly #writes = new SerialQueue();
  #stored: StoredBatch[] = [];
  #sealed: { batch: StoredBatch; record: Uint8Array }[] = [];
  #open: { batch: StoredBatch; deliveries: Delivery[]; bytes: number } | undefined;
  /** The cursor has moved in a way that no batch records yet. */
  #unsaved = false;
  readonly #lastTrim = { ordinal: 0n, bytesSince: 0 };

  constructor(log: InboxLog, policy: InboxPolicy, onDrop: OnDrop) {
    this.log = log;
    this.policy = policy;
    this.backpressure = new InboxBackpressure(policy, this.unacked);
    this.#onDrop = onDrop;
  }

  /** Loads the stored batches, and skips any that cannot be read. False if nothing is stored. */
  async load(signal: AbortSignal, onUnreadable: OnUnreadable): Promise<boolean> {
    let lacksCursor = false;
    for await (const { data, sequences, time } of this.log.load(signal)) {
      const batch: StoredBatch = { sequences, live: 0 };
      this.#stored.push(batch);
      try {
        const { cursor, deliveries } = decodeInboxBatch(data);
        if (cursor.ordinal < this.cursor.ordinal) throw new Error("its cursor is behind an earlier one");
        for (const delivery of deliveries) this.unacked.add(unackedDeliveryOf(delivery, time, batch));
        this.cursor = cursor;
        lacksCursor = false;
      } catch (error) {
        onUnreadable({ subject: this.log.address.subject, sequence: sequences[0] }, error);
        lacksCursor = true;
      }
    }
    this.unacked.removeThrough(this.cursor.acked);
    for (const [lane, ordinal] of this.cursor.dropped.entries()) this.unacked.removeThrough(ordinal, lane);
    this.unacked.removeWhere((entry) => isCut(entry, this.cursor.cuts));
    if (lacksCursor) this.#skipNumbers();
    return this.#stored.length > 0;
  }

  /**
   * Jumps the ordinals ahead when the newest batch cannot be read. That batch may have used the next ones, and a
   * receiver would drop a new packet with such a number as a repeat.
   */
  #skipNumbers(): void {
    const ordinal = (this.cursor.ordinal / NUMBERS_SKIPPED + 2n) * NUMBERS_SKIPPED;
    this.cursor = { ...this.cursor, ordinal, partitions: [], partitionBase: ordinal };
    this.#unsaved = true;
  }

  /** Starts an empty inbox, whose numbers follow `base`, and that is through with the run's first `hooks` hooks. */
  begin(base: bigint, hooks: number = 0): Promise<void> {
    this.cursor = create(InboxCursorSchema, {
      ordinal: base,
      acked: base,
      partitionBase: base,
      seen: { hooks },
    });
    this.#unsaved = true;
    return this.saveAndTrim();
  }

  /** How many of the run's readiness hooks it is through with: the later ones still wait, or have not come. */
  get hooksFinished(): number {
    return Math.min(this.cursor.seen?.hooks ?? 0, ...[...this.unacked.hooks].map(({ hook }) => hook - 1));
  }

  /** The stream sequence from which a new reader must read to get every unacknowledged packet. */
  get start(): number {
    return this.unacked.oldest()?.batch.sequences[0] ?? this.#stored.at(-1)?.sequences[0] ?? this.log.end;
  }

  /**
   * Takes in the deliveries made from one packet or hook; `flush` stores them. False, and does nothing, for a repeat.
   */
  offer(origin: DeliveryOrigin, drafts: readonly DeliveryDraft[]): boolean {
    const bytes = drafts.reduce((sum, { packet }) => sum + packet.length + DELIVERY_OVERHEAD, 0);
    if (this.#open && this.#open.bytes + bytes > BATCH_BYTES) this.#seal();
    this.cursor.seen ??= create(SeenSchema);
    if (!markSeen(this.cursor.seen, origin)) return false;
    for (const draft of drafts)
      if (this.#makeRoom(draft)) this.#append(draft, "hook" in origin ? origin.hook : 0);
    return true;
  }

  /** Drops what has waited longer than the policy allows, and returns when the next packet will have. */
  expire(now: number): number {
    for (let entry = this.unacked.oldest(); entry; entry = this.unacked.oldest()) {
      const deadline = entry.time + this.policy.maxAgeMs;
      if (now < deadline) return deadline;
      this.#drop(entry);
      this.#onDrop("expired");
    }
    return Number.POSITIVE_INFINITY;
  }

  /**
   * Discards for an interrupt what waits now, and returns those ordinals. Undefined if the inbox has had this
   * interrupt or a later one. `saveAndTrim` stores it.
   */
  cut({ sender, number }: InterruptMark): bigint[] | undefined {
    const { cuts, ordinal } = this.cursor;
    if (cuts.some((cut) => cut.number >= number && (cut.sender || sender) === sender)) return undefined;
    const others = sender ? cuts.filter((cut) => cut.sender !== sender) : [];
    this.cursor.cuts = [...others, create(InboxCutSchema, { sender, number, ordinal })];
    this.#unsaved = true;
    return this.unacked.removeWhere((entry) => isCut(entry, this.cursor.cuts));
  }

  acknowledge(ordinal: bigint): void {
    if (ordinal <= this.cursor.acked || ordinal > this.cursor.ordinal) return;
    this.cursor.acked = ordinal;
    this.unacked.removeThrough(ordinal, undefined, ({ partition, partitionSequence }) => {
      if (partitionSequence === 0n) return;
      const bucket = bucketOf(partition);
      if (partitionSequence > (this.ackedByBucket.get(bucket) ?? 0n))
        this.ackedByBucket.set(bucket, partitionSequence);
    });
    this.#unsaved = true;
  }

  /**
   * Acknowledges the batches up to a consumer's ack floor. When a batch is removed, the broker takes that for an ack of it
   * and of all before it, finished or not. So the floor counts only if it is at a batch that `saveAndTrim` cannot remove.
   */
  acknowledgeStored(sequence: number): void {
    const batch = this.#stored.find(({ sequences }) => sequences.at(-1) === sequence);
    if (!batch || (batch.live === 0 && batch !== this.#stored.at(-1))) return;
    const isCovered = (entry: UnackedDelivery): boolean =>
      (entry.batch.sequences.at(-1) ?? Number.POSITIVE_INFINITY) <= sequence;
    for (let entry = this.unacked.oldest(); entry && isCovered(entry); entry = this.unacked.oldest()) {
      this.acknowledge(entry.ordinal);
    }
  }

  /** Stores what was offered so far. */
  flush(): Promise<void> {
    return this.#writes.run(async () => {
      // An earlier flush may have taken this caller's packets, and failed.
      this.log.throwIfWriteFailed();
      if (this.#open) this.#seal();
      for (const { batch, record } of this.#sealed.splice(0)) {
        batch.sequences = await this.log.write(record);
        this.#stored.push(batch);
        this.#lastTrim.bytesSince += record.length;
      }
    });
  }

  /** Whether `saveAndTrim` has nothing to do: the cursor is stored, and every batch but the newest is still needed. */
  get isTrimmed(): boolean {
    const last = this.#stored.at(-1);
    return !this.#unsaved && this.#stored.every((batch) => batch.live > 0 || batch === last);
  }

  /**
   * Calls `saveAndTrim` if no packet has come since the last call, or if enough has been written to be worth a trim.
   * A busy inbox can wait, because each batch that it writes stores the cursor anyway.
   */
  async trimIfWorthwhile(): Promise<void> {
    const { ordinal } = this.cursor;
    const quiet = ordinal === this.#lastTrim.ordinal;
    this.#lastTrim.ordinal = ordinal;
    if (quiet || this.#lastTrim.bytesSince >= TRIM_BYTES) await this.saveAndTrim();
  }

  /**
   * Stores the offered packets and the cursor, then removes the batches whose packets are all acknowledged or
   * dropped.
   */
  async saveAndTrim(): Promise<void> {
    this.#lastTrim.bytesSince = 0;
    if (this.#unsaved) this.#open ??= { batch: { sequences: [], live: 0 }, deliveries: [], bytes: 0 };
    // Chosen before the write. A batch that finishes during it must stay, because the stored cursor may not cover it
    // yet.
    const finished = new Set(this.#stored.filter(({ live }) => live === 0));
    await this.flush();
    await this.#writes.run(async () => {
      const kept = this.#stored.filter((batch) => !finished.has(batch) || batch === this.#stored.at(-1));
      const first = kept[0]?.sequences[0] ?? 0;
      const removed = this.#stored.filter((batch) => finished.has(batch) && batch !== kept.at(-1));
      this.#stored = kept;
      if (removed.length > 0) await this.log.trimBefore(first);
      for (const batch of removed) if ((batch.sequences[0] ?? 0) > first) await this.log.remove(batch);
    });
  }

  #makeRoom({ packet, lane = Lane.UNSPECIFIED }: DeliveryDraft): boolean {
    if (this.policy.whenFull === "slow_producer") return true;
    for (;;) {
      const full = exceededLimit(this.policy, this.unacked, lane, packet.length);
      if (!full) return true;
      const oldest =
        this.policy.whenFull === "drop_oldest" &&
        this.unacked.oldest(full === "lane_full" ? lane : undefined);
      if (oldest) this.#drop(oldest);
      this.#onDrop(oldest ? "dropped_oldest" : full);
      if (!oldest) return false;
    }
  }

  #drop({ ordinal, lane }: UnackedDelivery): void {
    while (this.cursor.dropped.length <= lane) this.cursor.dropped.push(0n);
    this.cursor.dropped[lane] = ordinal;
    this.unacked.removeThrough(ordinal, lane);
    this.#unsaved = true;
  }

  #append(draft: DeliveryDraft, hook: number): void {
    const { packet, step = "", lane = Lane.UNSPECIFIED, partition = "", path = [], sender = "" } = draft;
    const ordinal = ++this.cursor.ordinal;
    const partitionSequence = this.policy.perPartition ? nextInPartition(this.cursor, partition) : 0n;
    const delivery: Delivery = {
      $typeName: "weir.v1.Delivery",
      ordinal,
      partitionSequence,
      partition,
      lane,
      packet,
      step,
      path,
      sender,
      hook,
    };
    this.#open ??= { batch: { sequences: [], live: 0 }, deliveries: [], bytes: 0 };
    this.#open.deliveries.push(delivery);
    this.#open.bytes += draft.packet.length + DELIVERY_OVERHEAD;
    this.unacked.add(unackedDeliveryOf(delivery, Date.now(), this.#open.batch));
  }

  #seal(): void {
    if (!this.#open) return;
    const { batch, deliveries } = this.#open;
    this.#sealed.push({
      batch,
      record: encodeInboxBatch(this.cursor, deliveries),
    });
    this.#open = undefined;
    this.#unsaved = false;
  }
}
