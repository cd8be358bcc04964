const ACK_EVERY = 32;
const ACK_DELAY_MS = 100;

/**
 * Delays the acks of media frames, because an ack for each would double the writes to the client. An ack goes
 * out after 32 frames or 100 ms, whichever is first, or at once if the producer seems to wait for each. An ack
 * that a crash loses only makes the producer resend frames, which the hub recognises as repeats.
 */
export class StoredAckPacer {
  readonly #acknowledge: () => void;
  #timer: NodeJS.Timeout | undefined;
  #storedAt = 0;
  #senderWaits = false;

  constructor(acknowledge: () => void) {
    this.#acknowledge = acknowledge;
  }

  /** More frames are stored, and `unacknowledged` of them now await an ack. */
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

  /**
   * A sender that fell silent during the delay may be waiting for each ack, so its later acks go out at once.
   */
  #overdue(): void {
    this.#senderWaits = performance.now() - this.#storedAt > ACK_DELAY_MS / 2;
    this.flush();
  }
}
