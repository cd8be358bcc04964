import { type Broker, trim } from "@weir/broker";
import { type Notifier, pause } from "@weir/tasks";
import type { PacketRouter } from "../routing/packet-router.ts";

const TRIM_EVERY_MS = 500;

/**
 * Removes the packets that have been routed from the front of one ingress log. It holds the routers of the runs that
 * have had packets since the last trim. A packet that waits in an open join is in no inbox yet, so those routers store
 * their joins before anything is removed. A crash before a trim only makes the next hub read those packets again.
 */
export class IngressLogTrimmer {
  readonly #broker: Broker;
  readonly #range: { stream: string; filter: string };
  readonly #routers = new Set<PacketRouter>();
  /** Everything up to this sequence is removed, or about to be. */
  #trimmed = 0;

  constructor(broker: Broker, range: { stream: string; filter: string }) {
    this.#broker = broker;
    this.#range = range;
  }

  /** For a log that is known to hold nothing up to `sequence`. */
  startAfter(sequence: number): void {
    this.#trimmed = sequence;
  }

  /** Call it for the routers that were given packets, before those packets count as removable. */
  onRouted(routers: Iterable<PacketRouter>): void {
    for (const router of routers) this.#routers.add(router);
  }

  /** Trims up to `lastRemovable` until `signal` aborts. `advanced` is notified when that may have risen. */
  async run(lastRemovable: () => number, advanced: Notifier, signal: AbortSignal): Promise<void> {
    while (await advanced.until(() => lastRemovable() > this.#trimmed, signal)) {
      this.#trimmed = lastRemovable();
      const routers = [...this.#routers];
      this.#routers.clear();
      await Promise.all(routers.map((router) => router.saveJoins()));
      await trim(this.#broker, this.#range, this.#trimmed + 1);
      await pause(TRIM_EVERY_MS, signal);
    }
  }
}
