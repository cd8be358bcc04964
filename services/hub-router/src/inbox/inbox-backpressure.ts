import { fits, type InboxPolicy } from "./inbox-policy.ts";
import type { PacketAmount, UnackedDeliveries } from "./unacked-deliveries.ts";

/** What a producer may have on its way when no buffer holds it back. It bounds the ingress log. */
const OPEN_CREDIT: PacketAmount = { messages: 4_096, bytes: 8 * 1024 * 1024 };
export const NO_CREDIT: PacketAmount = { messages: 0, bytes: 0 };

/**
 * Before a full buffer drops anything, it pauses its producers for up to this long, so that a short burst is not
 * lost. It does this only while its step is reading.
 */
const BURST_GRACE_MS = 250;

/**
 * Works out how much one inbox lets its producers send, from its policy and its unacknowledged packets. It holds
 * whether the inbox has crossed its pause threshold, and since when it has been full. An inbox that may not drop
 * never offers more than its free space, but for one oversized packet. Neither value is stored: after a crash both
 * are worked out again from the loaded inbox.
 */
export class InboxBackpressure {
  /** The buffer has passed its pause threshold, and is not yet back at its resume threshold. */
  paused = false;
  readonly #policy: InboxPolicy;
  readonly #unacked: UnackedDeliveries;
  /** When the buffer ran out of room. Cleared once it is back at its resume threshold, or at half if it has none. */
  #fullSince: number | undefined;

  constructor(policy: InboxPolicy, unacked: UnackedDeliveries) {
    this.#policy = policy;
    this.#unacked = unacked;
  }

  /** Brings `paused` up to date with how full the buffer and its lanes are. True if it changed. */
  review(): boolean {
    const { thresholds } = this.#policy;
    const before = this.paused;
    if (thresholds)
      this.paused = before ? this.#fill() > thresholds.resume : this.#fill() >= thresholds.pause;
    return this.paused !== before;
  }

  /** `wanted` is the size of the next packet, if known. `reading` is whether the step is taking packets now. */
  credit(wanted: number, reading: boolean, now: number): PacketAmount {
    const { limit, lanes, whenFull, thresholds } = this.#policy;
    const laneRoom = [...lanes].map(([lane, cap]) => roomIn(this.#unacked.amountIn(lane), cap, wanted));
    const room = smallestCredit([roomIn(this.#unacked, limit, wanted), ...laneRoom], wanted);
    if (room.messages === 0) this.#fullSince ??= now;
    else if (this.#fill() <= (thresholds?.resume ?? 0.5)) this.#fullSince = undefined;

    if (this.#fullSince === undefined) return whenFull === "slow_producer" || reading ? room : OPEN_CREDIT;
    if (whenFull === "slow_producer") return this.paused ? NO_CREDIT : room;
    return reading && now - this.#fullSince <= BURST_GRACE_MS ? room : OPEN_CREDIT;
  }

  #fill(): number {
    const { limit, lanes } = this.#policy;
    let fill = shareOf(this.#unacked, limit);
    for (const [lane, cap] of lanes) fill = Math.max(fill, shareOf(this.#unacked.amountIn(lane), cap));
    return fill;
  }
}

function shareOf(used: PacketAmount, limit: PacketAmount): number {
  return Math.max(used.messages / limit.messages, used.bytes / limit.bytes);
}

function roomIn(used: PacketAmount, limit: PacketAmount, wanted: number): PacketAmount {
  return fits(used, limit, wanted)
    ? { messages: limit.messages - used.messages, bytes: limit.bytes - used.bytes }
    : NO_CREDIT;
}

/**
 * The most that all of `credits` allow. If that is anything, it is raised to fit the next packet, of `wanted` bytes.
 */
export function smallestCredit(credits: readonly PacketAmount[], wanted: number): PacketAmount {
  const all = [OPEN_CREDIT, ...credits];
  const messages = Math.min(...all.map((credit) => credit.messages));
  const bytes = Math.min(...all.map((credit) => credit.bytes));
  return messages > 0 ? { messages, bytes: Math.max(bytes, wanted) } : NO_CREDIT;
}
