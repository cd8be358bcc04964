import type { Inbox } from "./inbox.ts";

/**
 * Decides when a run's inboxes are trimmed: each at most once per `replay.checkpointInterval`, and only if it has a
 * cursor to store or a batch to remove. It holds the time of each one's last try, in memory only, so a hub that has
 * just loaded the run tries at once. Trimming late costs storage, and never a packet.
 */
export class InboxTrimmer {
  readonly #triedAt = new Map<Inbox, number>();

  /** Drops the inbox's expired packets, and trims it if that is due. Returns when either is due next. */
  async sweep(inbox: Inbox, intervalMs: number, now: number): Promise<number> {
    const expiresAt = inbox.expire(now);
    if (this.#dueAt(inbox, intervalMs) <= now) {
      this.#triedAt.set(inbox, now);
      await inbox.trimIfWorthwhile();
    }
    return Math.min(expiresAt, this.#dueAt(inbox, intervalMs));
  }

  #dueAt(inbox: Inbox, intervalMs: number): number {
    return inbox.isTrimmed ? Number.POSITIVE_INFINITY : (this.#triedAt.get(inbox) ?? 0) + intervalMs;
  }
}
