import { Semaphore } from "@weir/tasks";

// NATS closes a connection as a slow consumer when 64 MB wait to be sent to it. These two sums leave room
// under that for the smallest requests of 15,000 readers, and for the connection's other traffic.
const WAITING_BYTES = 16 * 1024 * 1024;
const FETCHING_BYTES = 16 * 1024 * 1024;

/** What a waiting request may always ask for: enough for one audio frame. */
export const MIN_PULL_BYTES = 1024;
/** Twice the default `max_payload`. */
const FULL_PULL_BYTES = 2 * 1024 * 1024;
/** The broker counts a message's subject and ack subject towards a request's size. */
const SUBJECTS_BYTES = 16 * 1024;

/**
 * Bounds the bytes that the pull requests of one connection may have on their way at once.
 * A request that waits for new messages holds its bytes for a long time, so it gets a share, at once, however small.
 * A request that fetches a backlog is answered promptly, so it gets the full size, and queues for its turn.
 */
export class PullBudget {
  /** The size of a fetch, which any message fits. */
  readonly fullBytes: number;
  /** Other reads whose answer may be as large as a fetch take one of these permits too. */
  readonly fetches: Semaphore;
  #waiting = 0;
  #reserved = 0;

  constructor(maxPayload: number) {
    this.fullBytes = Math.max(FULL_PULL_BYTES, maxPayload + SUBJECTS_BYTES);
    this.fetches = new Semaphore(Math.max(1, Math.floor(FETCHING_BYTES / this.fullBytes)));
  }

  /** The size of a waiting request that would like `wanted` bytes. Pass it to `release` when the request is over. */
  reserve(wanted: number): number {
    const share = Math.floor(WAITING_BYTES / ++this.#waiting);
    const bytes = Math.max(MIN_PULL_BYTES, Math.min(wanted, share, WAITING_BYTES - this.#reserved));
    this.#reserved += bytes - MIN_PULL_BYTES;
    return bytes;
  }

  release(bytes: number): void {
    this.#waiting--;
    this.#reserved -= bytes - MIN_PULL_BYTES;
  }
}
