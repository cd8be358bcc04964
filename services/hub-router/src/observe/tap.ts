/** What a tap holds between two reads. It also keeps a reply within one message of the broker. */
const MAX_WAITING_BYTES = 256 * 1024;

/**
 * One `weir tail` reader's sample of the packets of some steps. It holds them until the reader takes them, and skips
 * whatever exceeds its rate or its size limit, so a slow reader never slows the run. A crash loses what it holds.
 */
export class Tap {
  readonly senders: ReadonlySet<string>;
  readonly #perSecond: number;
  /** The part of each second's rate that is kept for quiet steps, whose packets a stream of audio would crowd out. */
  readonly #reserve: number;
  #second = { began: Number.NEGATIVE_INFINITY, total: 0, bySender: new Map<string, number>() };
  readonly #waiting: string[] = [];
  #bytes = 0;

  constructor(senders: ReadonlySet<string>, perSecond: number) {
    this.senders = senders;
    this.#perSecond = perSecond;
    this.#reserve = senders.size > 1 ? Math.floor(perSecond / 4) : 0;
  }

  /** Keeps the packet if there is room. Only then is `describe` called. */
  offer(sender: string, now: number, describe: () => string): void {
    if (!this.senders.has(sender) || this.#bytes >= MAX_WAITING_BYTES) return;
    if (now - this.#second.began >= 1_000) this.#second = { began: now, total: 0, bySender: new Map() };
    const { total, bySender } = this.#second;
    const own = bySender.get(sender) ?? 0;
    if (total >= this.#perSecond - (own < this.#reserve ? 0 : this.#reserve)) return;
    this.#second.total++;
    bySender.set(sender, own + 1);
    const json = describe();
    this.#waiting.push(json);
    this.#bytes += Buffer.byteLength(json);
  }

  take(): string[] {
    this.#bytes = 0;
    return this.#waiting.splice(0);
  }
}
