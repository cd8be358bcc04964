import { randomUUID } from "node:crypto";
import { encodedSize } from "@weir/packet";
import type { DataRequest } from "@weir/proto/transport/v1/connector";

/** Twenty seconds of 20 ms audio frames, which covers a gateway's restart. */
const MAX_PACKETS = 1024;
/** Room for every chunk of a largest message, which is 64 MiB. */
const MAX_BYTES = 72 * 1024 * 1024;

/** The engram's packets, kept until Weir has stored them, because the Go SDK never sends one twice. */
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

  /** The packet that had `count` others before it, while it is kept. */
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
