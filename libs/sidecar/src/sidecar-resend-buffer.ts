import { randomUUID } from "node:crypto";
import { encodedSize } from "@weir/packet";
import type { DataRequest } from "@weir/proto/transport/v1/connector";

/** Twenty seconds of 20 ms audio frames, which covers a gateway's restart. */
const MAX_PACKETS = 1024;
/** Room for every chunk of a largest message, which is 64 MiB. */
const MAX_BYTES = 72 * 1024 * 1024;

/**
 * The engram's packets, in order, until Weir has stored them. The Go SDK never resends, so after a reconnect
 * the sidecar does it from here, under the same producer id. While the buffer is full, the sidecar stops
 * reading from the engram and drops nothing. It is in memory, so a crash of the sidecar loses what it holds.
 */
export class SidecarResendBuffer {
  readonly producer: string = randomUUID();
  /** How many packets Weir has acknowledged. */
  stored = 0;
  readonly #kept: { packet: DataRequest; bytes: number }[] = [];
  #bytes = 0;

  /** How many packets were ever added. */
  get added(): number {
    return this.stored + this.#kept.length;
  }

  get unstored(): number {
    return this.#kept.length;
  }

  get full(): boolean {
    return this.#kept.length >= MAX_PACKETS || this.#bytes >= MAX_BYTES;
  }

  add(packet: DataRequest): void {
    const bytes = encodedSize(packet);
    this.#kept.push({ packet, bytes });
    this.#bytes += bytes;
  }

  /**
   * The packet at index `count` of all that were ever added. Undefined if it is stored already, or not yet
   * added.
   */
  after(count: number): DataRequest | undefined {
    return this.#kept[count - this.stored]?.packet;
  }

  markStored(count: number): void {
    for (const { bytes } of this.#kept.splice(0, count - this.stored)) {
      this.#bytes -= bytes;
      this.stored++;
    }
  }
}
