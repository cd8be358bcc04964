import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { nanos } from "@nats-io/transport-node";
import { type Broker, streams, subjects } from "@weir/broker";

const PROBE_EVERY_MS = 50;

/** Makes the signal log forget ids after `ms`, so that a test can outlast the window. Call it before any publish. */
export async function shrinkDedupeWindow(broker: Broker, ms: number): Promise<void> {
  await broker.jsm.streams.update(streams.signals, { duplicate_window: nanos(ms) });
}

/** Resolves once the broker has shown, by accepting a repeat, that it has forgotten every id published so far. */
export async function outlastDedupeWindow(broker: Broker): Promise<void> {
  const msgID = randomUUID();
  const isRepeat = async (): Promise<boolean> =>
    (await broker.js.publish(subjects.signal("window-probe", "r", "probe"), "", { msgID })).duplicate;
  await isRepeat();
  while (await isRepeat()) await setTimeout(PROBE_EVERY_MS);
}
