import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";

/** The `date` header counts whole seconds, and an answer takes time to arrive. A smaller difference does no harm. */
const TOLERATED_MS = 5_000;

/**
 * The server's time, kept as an offset that is learnt from the `date` header of its answers. The offset is 0
 * until the first answer. A write says when it was first issued, and the server takes a write that it stores
 * much later for a possible repeat, so a client whose clock is off by minutes has to correct for that.
 */
export class ServerClock {
  #offsetMs = 0;

  now(): Timestamp {
    return timestampFromMs(Date.now() + this.#offsetMs);
  }

  /** Takes the headers of the answer to a call made at `sentAt`. A slow answer says nothing about the clocks. */
  observe(headers: Headers, sentAt: number): void {
    if (Date.now() - sentAt > TOLERATED_MS) return;
    const offsetMs = Date.parse(headers.get("date") ?? "") - Date.now();
    if (!Number.isNaN(offsetMs)) this.#offsetMs = Math.abs(offsetMs) > TOLERATED_MS ? offsetMs : 0;
  }
}
