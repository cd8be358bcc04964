const ACK_EVERY = 32;
const ACK_DELAY_MS = 100;

/** Holds back the acks of a run of media frames, because an ack for each would double the writes. */
export class AckPacer {
  readonly #acknowledge: () => void;
  #timer: NodeJS.Timeout | undefined;
  #storedAt = 0;
  #senderWaits = false;

  constructor(acknowledge: () => void) {
    this.#acknowledge = acknowledge;
  }

  /** More frames are stored, which makes `unacknowledged` of them. */
  stored(unacknowledged: number): void {
    this.#storedAt = performance.now();
    if (this.#senderWaits || unacknowledged >= ACK_EVERY) this.flush();
    else this.#timer ??= setTimeout(() => this.#overdue(), ACK_DELAY_MS);
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#acknowledge();
  }

  /** A sender that fell silent while its ack was held may be waiting for it, and is not made to wait again. */
  #overdue(): void {
    this.#senderWaits = performance.now() - this.#storedAt > ACK_DELAY_MS / 2;
    this.flush();
  }
}
