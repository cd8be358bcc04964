import { append, type Broker, describeFailure, MAX_PIECE_GAP_MS, piecesOf } from "@weir/broker";
import type { IngressEntry } from "@weir/proto/weir/v1/packet_log";
import type { StoryRunName } from "@weir/proto/weir/v1/story_run";
import { backoffDelay, pause, type TaskGroup } from "@weir/tasks";
import { encodeIngressBatch } from "./encode.ts";
import { WriteBatcher } from "./write-batcher.ts";

/** More than the names and numbers of an entry take, so that a full batch still fits one message. */
const ENTRY_OVERHEAD = 768;
const PACKET_OVERHEAD = 8;

/** One source of packets for one step of a run. */
export interface Producer {
  /** Of its run's ingress log. */
  subject: string;
  run: StoryRunName;
  runUid: string;
  step: string;
  id: string;
  /** The latest interrupt of its step that it knew of when it sent the packets that are appended now. */
  interruptHeard: number;
  /** Its packets up to `number` are in the log, the last of them at `position`. */
  onStored(number: number, position: number): void;
}

interface Batch {
  entries: IngressEntry[];
  /** Each producer's latest entry. */
  latest: Map<Producer, IngressEntry>;
  bytes: number;
}

/**
 * Appends a gateway's packets to the ingress logs, from which the hub routes them. It holds the batches that wait for
 * each log.
 *
 * Each log has one write in flight, tried until it succeeds, so packets are stored in the order in which they came.
 * Whatever arrives meanwhile shares the next write, which is what makes synced writes affordable.
 *
 * A producer is told of a packet only once it is stored. If the gateway crashes, the waiting batches are lost
 * unacknowledged, and the producers send them again.
 */
export class IngressLogWriter {
  readonly #broker: Broker;
  readonly #writers: TaskGroup;
  readonly #batcher = new WriteBatcher();
  /** By subject, for as long as that log's writer runs. */
  readonly #waiting = new Map<string, Batch[]>();

  constructor(broker: Broker, writers: TaskGroup) {
    this.#broker = broker;
    this.#writers = writers;
  }

  /** Queues a packet. The caller bounds how many it has waiting, and its numbers rise. */
  append(producer: Producer, number: number, packet: Uint8Array): void {
    const batch = this.#batchWithRoom(producer.subject, packet.length);
    let entry = batch.entries.at(-1);
    const { run, runUid, step, id, interruptHeard } = producer;
    if (
      !entry ||
      entry !== batch.latest.get(producer) ||
      lastNumber(entry) !== number - 1 ||
      entry.interruptHeard !== interruptHeard
    ) {
      entry = {
        $typeName: "weir.v1.IngressEntry",
        run,
        runUid,
        step,
        producer: id,
        firstNumber: BigInt(number),
        packets: [],
        interruptHeard,
      };
      batch.entries.push(entry);
      batch.latest.set(producer, entry);
      batch.bytes += ENTRY_OVERHEAD;
    }
    entry.packets.push(packet);
    batch.bytes += packet.length + PACKET_OVERHEAD;
  }

  #batchWithRoom(subject: string, bytes: number): Batch {
    const batches = this.#waiting.get(subject) ?? this.#startWriter(subject);
    const last = batches.at(-1);
    if (last && last.bytes + bytes + ENTRY_OVERHEAD <= this.#broker.maxBodyBytes) return last;
    const fresh: Batch = { entries: [], latest: new Map(), bytes: 0 };
    batches.push(fresh);
    return fresh;
  }

  #startWriter(subject: string): Batch[] {
    const batches: Batch[] = [];
    this.#waiting.set(subject, batches);
    this.#writers.spawn(async (signal) => {
      await this.#batcher.next();
      for (let batch = batches.shift(); batch && !signal.aborted; batch = batches.shift()) {
        const position = await this.#write(subject, batch, signal);
        if (position)
          for (const [producer, entry] of batch.latest) producer.onStored(lastNumber(entry), position);
        if (batches.length === 1) await this.#batcher.next();
      }
      this.#waiting.delete(subject);
    });
    return batches;
  }

  /** Tries until it succeeds, because a later batch must not overtake this one. */
  async #write(subject: string, { entries }: Batch, signal: AbortSignal): Promise<number | undefined> {
    const record = encodeIngressBatch(entries);
    for (let attempt = 0; await this.#broker.untilUp(signal); attempt++) {
      try {
        return await this.#writePieces(subject, record);
      } catch (error) {
        this.#broker.log.warn(
          { subject, cause: describeFailure(error) },
          "could not store packets; trying again",
        );
        await pause(backoffDelay(attempt, { baseMs: 50, maxMs: 1_000 }), signal);
      }
    }
    return undefined;
  }

  /** Returns the position of the last piece. */
  async #writePieces(subject: string, record: Uint8Array): Promise<number> {
    let position = 0;
    let previousSentAt: number | undefined;
    for (const { data, headers } of piecesOf(record, this.#broker.maxBodyBytes)) {
      const sentAt = Date.now();
      position = await append(this.#broker, subject, data, { headers });
      // After so long the hub may have dropped the earlier pieces, so the whole record is written again.
      // If the hub gets both copies, the producers' packet numbers show it that the second is a repeat.
      if (Date.now() - (previousSentAt ?? Number.POSITIVE_INFINITY) > MAX_PIECE_GAP_MS)
        throw new Error("the write of a large packet was held up between two of its pieces");
      previousSentAt = sentAt;
    }
    return position;
  }
}

function lastNumber({ firstNumber, packets }: IngressEntry): number {
  return Number(firstNumber) + packets.length - 1;
}
