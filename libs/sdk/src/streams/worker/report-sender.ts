import type { MessageInitShape } from "@bufbuild/protobuf";
import type { WorkRequestSchema } from "@weir/proto/weir/v1/worker";
import { Channel, every } from "@weir/tasks";
import { microtasksDone } from "../../event-loop.ts";

type Request = MessageInitShape<typeof WorkRequestSchema>;

/** A heartbeat is overdue when nothing has been sent for this many of its intervals. */
const OVERDUE_INTERVALS = 1.25;

/**
 * The queue of what a worker sends on one `Work` call: its hello, its reports, and the heartbeats that keep
 * the gateway from taking it for dead. Messages go out in the order they were pushed. Nothing is resent after
 * a reconnect: a turn whose report was lost has not committed, and is assigned again.
 */
export class ReportSender {
  readonly #queue = new Channel<Request>();
  readonly #flush: () => void;
  #overdueMs = Number.POSITIVE_INFINITY;
  #sentAt = 0;

  /** `flush` sends what has been written without waiting for the event loop. */
  constructor(flush: () => void) {
    this.#flush = flush;
  }

  push(kind: Request["kind"]): void {
    this.#queue.push({ kind });
  }

  sendHeartbeat(): void {
    this.push({ case: "heartbeat", value: {} });
  }

  sendHeartbeats(intervalMs: number, signal: AbortSignal): Promise<void> {
    this.#overdueMs = intervalMs * OVERDUE_INTERVALS;
    return every(intervalMs, signal, () => this.sendHeartbeat());
  }

  /**
   * Writes to the socket at once if nothing has been sent for longer than a heartbeat allows. It is called
   * when an assignment's last report is queued. Node runs all timers and reads that are due before it writes,
   * so if many turns wake together and then compute, the gateway would hear nothing until the last had ended.
   */
  flushIfOverdue(): void {
    const now = performance.now();
    if (now - this.#sentAt < this.#overdueMs) return;
    this.#sentAt = now;
    void microtasksDone().then(this.#flush);
  }

  close(): void {
    this.#queue.close();
  }

  async *read(signal: AbortSignal): AsyncGenerator<Request, void, undefined> {
    for await (const request of this.#queue.read(signal)) {
      yield request;
      this.#sentAt = performance.now();
    }
  }
}
