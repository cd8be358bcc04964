/**
 * How often a connection is checked. Time is counted in checks and not by the clock, so a pause of this
 * process is not taken for the server's silence.
 */
export const CHECK_INTERVAL_MS = 250;
export const PING_INTERVAL_MS = 2_000;
/**
 * A frozen gateway keeps its connections open, so silence is the only sign that a client should try another.
 */
const SILENT_MS = 7_000;
/**
 * Finds a link that carries bytes only one way. It is longer than `SILENT_MS`, because on a slow link a ping
 * waits behind data.
 */
const UNANSWERED_MS = 15_000;
const IDLE_MS = 15 * 60_000;

export type KeepAliveDecision = { action: "wait" | "ping" } | { action: "close"; cause: string };

/**
 * Decides when to ping one connection and when to give it up, from how long it has been silent, idle or
 * waiting for an answer. At most one ping is unanswered at a time. After a reconnect the counts start over,
 * and the server's greeting is awaited like the answer to a ping.
 */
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
