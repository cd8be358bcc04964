import type { Load } from "./backlog.ts";
import { fits, type InboxPolicy } from "./policy.ts";

/** What a producer may have on its way when no buffer holds it back. It bounds the ingress log. */
const OPEN_CREDIT: Load = { messages: 4_096, bytes: 8 * 1024 * 1024 };
const NO_CREDIT: Load = { messages: 0, bytes: 0 };

/** A buffer that may drop holds its producers back this long first, so that a mere burst loses nothing. */
const BURST_GRACE_MS = 250;

/** Decides how much an inbox's producers may send. */
export class Pacer {
  readonly #policy: InboxPolicy;
  #fullSince: number | undefined;

  constructor(policy: InboxPolicy) {
    this.#policy = policy;
  }

  /** `wanted` is the size of the next packet, if known. `reading` is whether the step is taking packets now. */
  credit(load: Load, wanted: number, reading: boolean, now: number): Load {
    const { limit, whenFull } = this.#policy;
    const hasRoom = fits(load, limit, wanted);
    const room = {
      messages: limit.messages - load.messages,
      bytes: Math.max(limit.bytes - load.bytes, wanted),
    };
    if (whenFull === "slow_producer") return hasRoom ? room : NO_CREDIT;

    const caughtUp = hasRoom && load.messages <= limit.messages / 2 && load.bytes <= limit.bytes / 2;
    if (caughtUp) this.#fullSince = undefined;
    else if (!hasRoom) this.#fullSince ??= now;
    const shedding = this.#fullSince !== undefined && now - this.#fullSince > BURST_GRACE_MS;
    if (shedding || !reading) return OPEN_CREDIT;
    return hasRoom ? room : NO_CREDIT;
  }
}

/** What all of a producer's targets allow. If they allow anything, that includes its next packet. */
export function leastOf(credits: readonly Load[], wanted: number): Load {
  const all = [OPEN_CREDIT, ...credits];
  const messages = Math.min(...all.map((credit) => credit.messages));
  const bytes = Math.min(...all.map((credit) => credit.bytes));
  return messages > 0 ? { messages, bytes: Math.max(bytes, wanted) } : NO_CREDIT;
}
