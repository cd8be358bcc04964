import type { Broker } from "@weir/broker";
import { pause } from "@weir/tasks";

const CHECK_EVERY_MS = 1_000;
/** A longer gap between two answers of the broker is a stall. */
const LONGEST_GAP_MS = 3_000;
const REMEMBERED = 64;

/**
 * Remembers the latest periods in which this hub could hear from nobody, because it or the broker was frozen or cut
 * off. Timeouts leave those periods out. Otherwise every wait for an engram or a packet would run out the moment the
 * stall ended. They are kept in memory only, so a restarted hub knows of none.
 */
export class StallTracker {
  readonly #past: { from: number; to: number }[] = [];
  #answeredAt: number;

  constructor(now: number) {
    this.#answeredAt = now;
  }

  /** Pings the broker until `signal` aborts. */
  async watch(broker: Broker, signal: AbortSignal): Promise<void> {
    const onAnswer = (): void => this.onAnswer(Date.now());
    while (!signal.aborted) {
      // Not awaited, because a silent broker must not hold up a shutdown. A ping that fails is a part of the stall.
      broker.nats.flush().then(onAnswer, () => undefined);
      await pause(CHECK_EVERY_MS, signal);
    }
  }

  onAnswer(now: number): void {
    if (now - this.#answeredAt > LONGEST_GAP_MS) this.#past.push({ from: this.#answeredAt, to: now });
    if (this.#past.length > REMEMBERED) this.#past.shift();
    this.#answeredAt = now;
  }

  /** The start of a wait, moved later by the time that the hub has been stalled since. */
  skip(start: number, now: number): number {
    let moved = start;
    for (const { from, to } of this.#past) moved += Math.max(to - Math.max(from, start), 0);
    // A stall that has just ended is not in the list yet, because other timers fire before the next ping is answered.
    if (now - this.#answeredAt > LONGEST_GAP_MS)
      moved += Math.max(now - Math.max(this.#answeredAt, start), 0);
    return moved;
  }
}
