import { millis } from "@nats-io/transport-node";
import type { Broker } from "../broker.ts";
import { streams } from "../layout/names.ts";

/** Asking for every emit would double its cost, and an operator seldom changes the window. */
const TRUSTED_MS = 10_000;

const known = new WeakMap<Broker, { windowMs: Promise<number>; askedAt: number }>();

/** How long the signal log remembers an id, as it is configured on the broker. */
export function duplicateWindowMs(broker: Broker): Promise<number> {
  const last = known.get(broker);
  if (last && performance.now() - last.askedAt < TRUSTED_MS) return last.windowMs;
  const windowMs = ask(broker).catch((error: unknown) => {
    known.delete(broker);
    throw error;
  });
  known.set(broker, { windowMs, askedAt: performance.now() });
  return windowMs;
}

async function ask(broker: Broker): Promise<number> {
  const { config } = await broker.jsm.streams.info(streams.signals);
  return millis(config.duplicate_window);
}
