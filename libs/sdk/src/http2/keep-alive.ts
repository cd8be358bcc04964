/** How often a connection is looked at. Limits are counted in looks, so a frozen or busy process uses none up. */
export const CHECK_INTERVAL_MS = 250;
export const PING_INTERVAL_MS = 2_000;
/** A frozen gateway keeps its connections open, and only its silence moves its clients to another. */
const SILENT_MS = 7_000;
/** Longer, because on a slow link a ping waits behind data. This finds a link that carries bytes only one way. */
const UNANSWERED_MS = 15_000;
const IDLE_MS = 15 * 60_000;

export type KeepAliveDecision = { action: "wait" | "ping" } | { action: "close"; cause: string };

/** Decides when to ping a connection and when to give it up. A new one waits for the server's greeting as for a ping's answer. */
export class KeepAlive {
  #awaitingAnswer = true;
  /** Since the last ping was sent. */
  #pingAgeMs = 0;
  #silentMs = 0;
  #idleMs = 0;
  #bytesRead = 0;

  get awaitingAnswer(): boolean {
    return this.#awaitingAnswer;
  }

  onPing(): void {
    this.#awaitingAnswer = true;
    this.#pingAgeMs = 0;
  }

  onAnswer(): void {
    this.#awaitingAnswer = false;
  }

  /** Called every `CHECK_INTERVAL_MS`. A connection without calls is not pinged. */
  check(bytesRead: number, hasCalls: boolean): KeepAliveDecision {
    const watched = hasCalls || this.#awaitingAnswer;
    this.#silentMs = watched && bytesRead === this.#bytesRead ? this.#silentMs + CHECK_INTERVAL_MS : 0;
    this.#idleMs = watched ? 0 : this.#idleMs + CHECK_INTERVAL_MS;
    this.#pingAgeMs += CHECK_INTERVAL_MS;
    this.#bytesRead = bytesRead;
    if (this.#silentMs >= SILENT_MS) return { action: "close", cause: `no answer for ${SILENT_MS} ms` };
    if (this.#idleMs >= IDLE_MS) return { action: "close", cause: "the connection was idle" };
    if (!this.#awaitingAnswer)
      return { action: hasCalls && this.#pingAgeMs >= PING_INTERVAL_MS ? "ping" : "wait" };
    if (this.#pingAgeMs < UNANSWERED_MS) return { action: "wait" };
    return { action: "close", cause: `no answer to a ping for ${UNANSWERED_MS} ms` };
  }
}
