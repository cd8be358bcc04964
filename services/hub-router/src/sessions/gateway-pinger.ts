import { type Broker, subjects } from "@weir/broker";
import { gatewayOfSession } from "@weir/packet-log";
import { every } from "@weir/tasks";

const PING_EVERY_MS = 2_000;
const PING_TIMEOUT_MS = 10_000;
/** A connected session is asked about every 10 s, so a gateway that nobody has asked about for this long has none. */
const FORGET_MS = 60_000;

/** Pings the gateways that hold this hub's sessions. One answer stands for all of a gateway's silent steps. */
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
        // A ping that fails leaves the last answer to age.
        requests.send(subjects.sessionNudge(id), "", PING_TIMEOUT_MS).then(onAnswer, () => undefined);
      }
    });
  }
}
