/** The default lease. An agent renews it every third of this. */
export const LEASE_MS = 15_000;
/** So a lease has at least this long to run at the moment that its agent is cut off. */
const SHORTEST_REST_MS = (LEASE_MS * 2) / 3;
/** An agent that has failed to reach the server tries again within this time. */
const RETRY_MS = 1_000;

/** The rules for leases: that of a dead agent must lapse, and that of a live one only while it is cut off. */
export class LeaseChecker {
  /** The lanes of dead agents whose stop hook has not fired yet. */
  readonly owed: Set<string> = new Set();
  readonly #alive = new Set<string>();
  readonly #deaths = new Map<string, number>();
  readonly #lapsed = new Set<string>();
  readonly #cutOffs: { from: number; until: number }[] = [];
  /** How many faults cut the agents off at this moment. */
  #depth = 0;

  /** The lane's agent has reported something. `registered` is true once a hook shows that the executor knows it. */
  heardOf(lane: string, registered: boolean): void {
    if (this.#deaths.has(lane)) return;
    this.#alive.add(lane);
    if (registered) this.#lapsed.delete(lane);
  }

  hasDied(lane: string): boolean {
    return this.#deaths.has(lane);
  }

  /** Every agent died. Those that `isRegistered` are owed a stop hook, unless they are taken for lost already. */
  die(time: number, isRegistered: (lane: string) => boolean): void {
    for (const lane of this.#alive) {
      this.#deaths.set(lane, time);
      if (isRegistered(lane) && !this.#lapsed.has(lane)) this.owed.add(lane);
    }
    this.#alive.clear();
  }

  cutOff(time: number): void {
    const last = this.#cutOffs.at(-1);
    if (!last || (this.#depth === 0 && last.until < time)) this.#cutOffs.push({ from: time, until: time });
    this.#depth++;
  }

  back(time: number): void {
    const last = this.#cutOffs.at(-1);
    if (last) last.until = Math.max(last.until, time);
    this.#depth--;
  }

  /** Takes a lapse, and says whether it was allowed. */
  lapse(lane: string, time: number): boolean {
    this.owed.delete(lane);
    this.#lapsed.add(lane);
    const death = this.#deaths.get(lane) ?? Number.POSITIVE_INFINITY;
    if (time >= death + SHORTEST_REST_MS) return true;
    return this.#cutOffs.some(({ from, until }, index) => {
      const endless = (this.#depth > 0 && index === this.#cutOffs.length - 1) || death <= until + RETRY_MS;
      return time >= from + SHORTEST_REST_MS && (endless || time <= until + RETRY_MS);
    });
  }
}
