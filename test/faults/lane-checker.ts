import type { Arrival, Flow, Told } from "./ledger.ts";
import type { Violation } from "./violation.ts";

/** How many items a lane remembers, which is minutes' worth. Nothing has a reason to repeat an older one. */
export const REMEMBERED_ITEMS = 2_000;

const PACKET_FLOWS: readonly Flow[] = ["packets", "memory"];

/** The rules for the arrivals of one lane. An item that nobody was told about may arrive or not, but only once. */
export class LaneChecker {
  /** Acknowledged, and not yet arrived. */
  readonly pending: Map<number, Told> = new Map();
  /** The highest number that has arrived. */
  highest = 0;
  readonly #seen = new Map<number, { identity: string; time: number; receivers: (string | undefined)[] }>();
  readonly #identities = new Set<string>();
  readonly #highestByReceiver = new Map<string | undefined, number>();

  /** When the item first arrived, if it has. */
  arrivalTime(number: number): number | undefined {
    return this.#seen.get(number)?.time;
  }

  /** Takes the next arrival, and says what is wrong with it, if anything. */
  arrive(arrival: Arrival): Violation["kind"] | undefined {
    const { number, identity, receiver, time } = arrival;
    if (number <= this.highest - REMEMBERED_ITEMS) return this.pending.has(number) ? "reordered" : "doubled";
    const verdict = this.#judge(arrival);
    const seen = this.#seen.get(number) ?? { identity, time, receivers: [] };
    seen.receivers.push(receiver);
    this.#seen.set(number, seen);
    this.#identities.add(seen.identity);
    this.#highestByReceiver.set(receiver, Math.max(number, this.#highestByReceiver.get(receiver) ?? 0));
    this.highest = Math.max(number, this.highest);
    for (const [old, { identity }] of this.#seen) {
      if (old > this.highest - REMEMBERED_ITEMS) break;
      this.#seen.delete(old);
      this.#identities.delete(identity);
    }
    return verdict;
  }

  #judge({ flow, number, identity, receiver, checkpoint }: Arrival): Violation["kind"] | undefined {
    const earlier = this.#seen.get(number);
    if (earlier && earlier.identity !== identity) return "doubled";
    // A packet comes again only to a restarted engram, and then in order. A turn or a hook may at any time.
    if (PACKET_FLOWS.includes(flow)) {
      if (earlier?.receivers.includes(receiver)) return "doubled";
      if (number < (this.#highestByReceiver.get(receiver) ?? 0)) return "reordered";
    }
    if (earlier) return undefined;
    // Each item of a hooks lane is a run of its own, and runs have no order.
    if (flow !== "hooks" && number < this.highest) return "reordered";
    // A receiver that drops repeats would drop an item under an identity that was used before.
    if (this.#identities.has(identity)) return "lost";
    if (checkpoint === undefined || checkpoint === number - 1) return undefined;
    return checkpoint >= number ? "doubled" : "lost";
  }
}
