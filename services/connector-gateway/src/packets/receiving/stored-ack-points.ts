/**
 * Works out how many of a call's packets may be acknowledged. It holds the packet counts at which no chunked
 * message was unfinished, and releases each once the messages before it are stored. After a reconnect a
 * producer resends all that follows its last ack, so an ack between two chunks would lose that message.
 */
export class StoredAckPoints {
  readonly #points: { count: number; needs: number }[] = [];
  #lastQueued = 0;
  #stored = 0;
  #acked = 0;

  /** The message that packet `count` completed is on its way to the log. */
  queued(count: number): void {
    this.#lastQueued = count;
  }

  /** No message is unfinished after packet `count`. */
  mark(count: number): void {
    const last = this.#points.at(-1);
    if (last?.needs === this.#lastQueued) last.count = count;
    else this.#points.push({ count, needs: this.#lastQueued });
  }

  stored(count: number): void {
    this.#stored = count;
  }

  /** The new acknowledgement, if it has moved. */
  advance(): number | undefined {
    const waiting = this.#points.findIndex(({ needs }) => needs > this.#stored);
    const reached = this.#points.splice(0, waiting < 0 ? this.#points.length : waiting).at(-1);
    if (!reached || reached.count === this.#acked) return undefined;
    this.#acked = reached.count;
    return this.#acked;
  }
}
