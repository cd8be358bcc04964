import { type Broker, subjects } from "@weir/broker";
import { gatewayOfSession } from "@weir/packet-log";
import { every } from "@weir/tasks";

const PING_EVERY_MS = 2_000;
const PING_TIMEOUT_MS = 10_000;
/**
 * SessionRegistry asks about each connected session every 10 s, so a gateway not asked about for this long has none.
 */
const FORGET_MS = 60_000;

/**
 * Pings the gateways that hold this hub's sessions, and remembers when each last answered. One answer shows that all
 * of a gateway's idle sessions are alive, so they need not each sync often. The times are in memory only: after a
 * restart, a gateway is pinged again as soon as SessionRegistry asks about one of its sessions.
 */
export class GatewayPinger {
  readonly #known = new Map<string, { answeredAt: number; neededAt: number }>();

  /** When the gateway of a session last answered, or 0. Asking is what keeps that gateway pinged. */
  answeredAt(session: string, now: number): number {
    const id = gatewayOfSession(session);
    if (id === undefined) return 0;
    const gateway = this.#known.get(id) ?? { answeredAt: 0, neededAt: now };
    this.#known.set(id, gateway);
    gateway.neededAt = now;
    return gateway.answeredAt;
  }

  /** Pings until `signal` aborts. */
  watch({ requests }: Broker, signal: AbortSignal): Promise<void> {
    return every(PING_EVERY_MS, signal, () => {
      for (const [id, gateway] of this.#known) {
        if (Date.now() - gateway.neededAt > FORGET_MS) this.#known.delete(id);
        const onAnswer = (): void => {
          gateway.answeredAt = Date.now();
        };
        // A failed ping needs no handling: `answeredAt` stays old, and the gateway's sessions time out.
        requests.send(subjects.sessionNudge(id), "", PING_TIMEOUT_MS).then(onAnswer, () => undefined);
      }
    });
  }
}
