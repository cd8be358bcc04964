import type { Broker } from "@weir/broker";
import { NO_BROKER_PING } from "@weir/packet";
import { every } from "@weir/tasks";
import type { GatewayListener } from "./gateway-listener.ts";

const INTERVAL_MS = 500;

/**
 * Pings every HTTP/2 client while the broker is down, so that an SDK can look for a gateway that still has it.
 * A GOAWAY would not do: it moves no open call, and if every gateway is cut off, the clients are best left where they are.
 */
export function announceOutage(
  broker: Broker,
  listener: GatewayListener,
  signal: AbortSignal,
): Promise<void> {
  return every(INTERVAL_MS, signal, () => {
    if (!broker.up) listener.pingClients(Buffer.from(NO_BROKER_PING));
  });
}
