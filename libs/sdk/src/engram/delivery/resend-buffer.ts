import { randomId } from "@weir/packet";
import type { DataRequest } from "@weir/proto/transport/v1/connector";
import type { Notifier } from "@weir/tasks";

/**
 * The packets that an engram has sent, in order, until the gateway acknowledges that they are stored. A
 * packet is removed only after it was both written and acknowledged. After a reconnect the rest are written
 * again, under the same producer id. The buffer is in memory, so a crash of the engram loses them.
 */
export class ResendBuffer {
  /**
   * The same on every connection. With a packet's count, it lets the hub recognise one that is sent a second
   * time.
   */
  readonly producer: string = randomId();
  /** How many packets are stored, over all connections. */
  stored = 0;
  readonly #changed: Notifier;
  readonly #unstored: DataRequest[] = [];
  /** How many of `#unstored` the current connection has written. */
  #written = 0;

  constructor(changed: Notifier) {
    this.#changed = changed;
  }

  /** How many packets were ever added, whether stored or not. */
  get sent(): number {
    return this.stored + this.#unstored.length;
  }

  get unwritten(): number {
    return this.#unstored.length - this.#written;
  }

  /** The index, among all that were ever added, of the packet that `takeNext` gives. */
  get next(): number {
    return this.stored + this.#written;
  }

  add(packet: DataRequest): void {
    this.#unstored.push(packet);
    this.#changed.notify();
  }

  /** A new connection starts from the first packet that is not stored. */
  rewind(): void {
    this.#written = 0;
  }

  takeNext(): DataRequest | undefined {
    const next = this.#unstored[this.#written];
    if (!next) return undefined;
    this.#written++;
    this.#changed.notify();
    return next;
  }

  /** Takes the gateway's cumulative acknowledgement. `total` counts over all connections. */
  markStored(total: number): void {
    const count = Math.min(total - this.stored, this.#written);
    if (count <= 0) return;
    this.#unstored.splice(0, count);
    this.#written -= count;
    this.stored += count;
    this.#changed.notify();
  }
}
