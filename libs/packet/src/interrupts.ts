// How interrupts look on the wire. A run numbers its interrupts from 1, and every message here gives a state and not a
// change, so one that is lost or repeated does no harm.
import { metadataKeys } from "./names.ts";
import type { Packet } from "./packet.ts";

const OWN = "own";
const FROM = "from.";

/** The latest interrupt that discarded a step's packets from `sender`, or from everyone if that is empty. */
export interface InterruptMark {
  sender: string;
  number: number;
}

/** What a gateway adds to each packet, so that its client can tell whether an interrupt has overtaken it. */
export interface PacketStamp {
  /** The latest interrupt that the packet is known to have outlasted. */
  number: number;
  /** Empty if no interrupt discards it. */
  sender: string;
}

export function latestInterrupt(marks: readonly InterruptMark[]): number {
  return marks.reduce((latest, { number }) => Math.max(latest, number), 0);
}

/** The latest interrupt that named the step itself, or 0. */
export function ownInterrupt(marks: readonly InterruptMark[]): number {
  return marks.find(({ sender }) => sender === "")?.number ?? 0;
}

/** The metadata of an `interrupt` directive. */
export function interruptMetadata(marks: readonly InterruptMark[]): Record<string, string> {
  return Object.fromEntries(
    marks.map(({ sender, number }) => [sender ? FROM + sender : OWN, String(number)]),
  );
}

/** A count in metadata. Anything else is 0. */
export function readCount(text: string | undefined): number {
  return text !== undefined && /^\d{1,15}$/.test(text) ? Number(text) : 0;
}

export function writeStamp({ number, sender }: PacketStamp): string {
  return `${number}:${sender}`;
}

/** Removes the stamp from a packet. One from an older gateway has none, and is never discarded. */
export function takeStamp({ metadata }: Packet): PacketStamp {
  const text = metadata[metadataKeys.stamp] ?? "0:";
  delete metadata[metadataKeys.stamp];
  const colon = text.indexOf(":");
  return { number: readCount(text.slice(0, colon)), sender: text.slice(colon + 1) };
}

/**
 * The interrupts that a client has been told of. It says which arriving packets they discard, and from which of the
 * client's own packets on each was known. It outlasts a reconnect. After a crash it starts empty, and the gateway tells
 * it again before the step may send.
 */
export class HeardInterrupts {
  latest = 0;
  #own = 0;
  readonly #bySender = new Map<string, number>();
  /** The client's packets from index `from` on were sent with its interrupt `number` known. */
  #knownFrom: { from: number; number: number }[] = [];

  /**
   * Takes an `interrupt` directive, and says whether it names the step anew. The client's first `stale` packets were
   * sent before it, and its first `stored` will never be written again.
   */
  take(metadata: Record<string, string>, { stale, stored }: { stale: number; stored: number }): boolean {
    for (const [key, text] of Object.entries(metadata)) {
      if (key.startsWith(FROM)) this.#bySender.set(key.slice(FROM.length), readCount(text));
      this.latest = Math.max(this.latest, readCount(text));
    }
    const number = readCount(metadata[OWN]);
    if (number <= this.#own) return false;
    this.#own = number;
    const inForce = this.#knownFrom.findLastIndex(({ from }) => from <= stored);
    this.#knownFrom = [...this.#knownFrom.slice(Math.max(inForce, 0)), { from: stale, number }];
    return true;
  }

  discards({ number, sender }: PacketStamp): boolean {
    return sender !== "" && number < Math.max(this.#own, this.#bySender.get(sender) ?? 0);
  }

  /**
   * For one connection: a function that gives the heartbeat which must precede the client's packet at `index`, if one
   * must. It tells the hub which packets were sent before an interrupt, however long they were held up.
   */
  markers(): (index: number) => Record<string, string> | undefined {
    let written = 0;
    return (index) => {
      if (written === this.#own) return undefined;
      const number = this.#knownFrom.findLast(({ from }) => from <= index)?.number ?? 0;
      if (number === written) return undefined;
      written = number;
      return { [metadataKeys.heartbeat]: "true", [metadataKeys.interruptHeard]: String(number) };
    };
  }
}
