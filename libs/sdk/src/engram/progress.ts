import type { MessageInitShape } from "@bufbuild/protobuf";
import type { FlowControlSchema } from "@weir/proto/transport/v1/control";

/** Partitions remembered for spotting a replay. A replay reaches back no further than the step's buffer. */
const REMEMBERED_PARTITIONS = 4_096;
/** The most that one FlowControl message may list. */
const ACKS_PER_MESSAGE = 256;

interface Position {
  partition: string;
  sequence: bigint;
}

export interface Pending extends Position {
  /** Once it is done: how many packets the engram had sent by then. */
  sentWhenDone?: number;
}

/** Which of its packets an engram has seen and finished, across reconnects. */
export class Progress {
  readonly #partitions = new Map<string, { seen: bigint; finished: bigint }>();
  readonly #pending: Pending[] = [];
  readonly #untold = new Map<string, bigint>();

  /** Undefined for a replay. If that one is finished already, its receipt was lost and is due again. */
  admit({ partition, sequence }: Position): Pending | undefined {
    const state = this.#partitions.get(partition) ?? { seen: 0n, finished: 0n };
    if (sequence <= state.seen) {
      if (sequence <= state.finished) this.#untold.set(partition, state.finished);
      return undefined;
    }
    this.#partitions.delete(partition);
    this.#partitions.set(partition, { ...state, seen: sequence });
    for (const oldest of this.#partitions.keys()) {
      if (this.#partitions.size <= REMEMBERED_PARTITIONS) break;
      this.#partitions.delete(oldest);
    }
    const pending = { partition, sequence };
    this.#pending.push(pending);
    return pending;
  }

  /** Whether `takeAcks` would have something to tell. */
  hasNews(stored: number): boolean {
    return this.#untold.size > 0 || isFinished(this.#pending[0], stored);
  }

  /**
   * Cumulative acknowledgements of the packets that are finished with none unfinished before them.
   * A packet is finished when it is done and what the engram made of it is stored.
   */
  takeAcks(stored: number): MessageInitShape<typeof FlowControlSchema> {
    const unfinished = this.#pending.findIndex((pending) => !isFinished(pending, stored));
    for (const { partition, sequence } of this.#pending.splice(
      0,
      unfinished < 0 ? this.#pending.length : unfinished,
    )) {
      const state = this.#partitions.get(partition);
      if (state) state.finished = sequence;
      this.#untold.set(partition, sequence);
    }
    const partitionAcks = [...this.#untold]
      .slice(0, ACKS_PER_MESSAGE)
      .map(([partition, ack]) => ({ partition, ack }));
    for (const { partition } of partitionAcks) this.#untold.delete(partition);
    // The gateway reads `ack` if the stream has one numbering, and `partitionAcks` if each partition has its own.
    return { ack: BigInt(Math.max(...partitionAcks.map(({ ack }) => Number(ack)))), partitionAcks };
  }
}

function isFinished(pending: Pending | undefined, stored: number): boolean {
  return pending?.sentWhenDone !== undefined && pending.sentWhenDone <= stored;
}
