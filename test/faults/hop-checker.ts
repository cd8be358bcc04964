import { type CallPacket, packetName } from "./call-events.ts";
import type { Violation } from "./violation.ts";

/** A replaced handler's gateway takes its packets until the hub's word of the new one has reached it. */
export const HANDOVER_MS = 1_000;

/**
 * The rules for the packets that one step of a call sends to the next. Each of the two steps may have one handler
 * after another, and a new one gets and sends again what the last had not finished.
 */
export class HopChecker {
  /** The sending step has said that it sends no more. */
  closing = false;
  readonly #owed = new Set<string>();
  readonly #arrived = new Set<string>();
  /** By the sending and the receiving handler. */
  readonly #lastSerial = new Map<string, number>();
  /** By the sending handler: of its packets that have arrived, the highest serial and when they were sent. */
  readonly #senders = new Map<string, { highest: number; from: number; until: number }>();

  /** The packets that were sent and must be kept, and have not arrived. */
  get missing(): string[] {
    return [...this.#owed].filter((name) => !this.#arrived.has(name));
  }

  /** Whether two handlers were sending at the same time, and the packets of both arrived. */
  get hasOverlap(): boolean {
    const spans = [...this.#senders.values()];
    return spans.some((one, index) =>
      spans
        .slice(index + 1)
        .some((other) => Math.min(one.until, other.until) - Math.max(one.from, other.from) > HANDOVER_MS),
    );
  }

  sent(packet: CallPacket): void {
    if (packet.kept) this.#owed.add(packetName(packet));
  }

  /** Takes the next arrival, and says what is wrong with it, if anything. */
  got(packet: CallPacket, receiver: string): Violation["kind"] | undefined {
    const { sender, serial, sentAt, kept } = packet;
    const last = this.#lastSerial.get(`${sender} ${receiver}`) ?? 0;
    const { highest, from, until } = this.#senders.get(sender) ?? { highest: 0, from: sentAt, until: sentAt };
    const isFirst = kept && !this.#arrived.has(packetName(packet));
    if (kept) this.#arrived.add(packetName(packet));
    this.#lastSerial.set(`${sender} ${receiver}`, Math.max(last, serial));
    this.#senders.set(sender, { highest: Math.max(highest, serial), from, until: Math.max(until, sentAt) });
    if (serial === last) return "doubled";
    return serial < last || (isFirst && serial < highest) ? "reordered" : undefined;
  }
}
