import { setTimeout } from "node:timers/promises";
import type { Weir } from "@weir/sdk";
import { messageOf } from "@weir/tasks";
import { LANES, laneName } from "../lanes.ts";
import { type Flow, type Item, type Ledger, now } from "../ledger.ts";

/** What a client process works with. */
export interface Client {
  weir: Weir;
  /** Its name in the deployment. */
  name: string;
  ledger: Ledger;
  /** Tells this process from earlier and later ones of the same role. */
  life: string;
  /** Where hooks are sent. */
  receiverUrl: string;
}

export interface Pace {
  everyMs: number;
  /** How long after it is offered an item is due. */
  delayMs?: number;
}

/** Sends one numbered item after another in every lane of a flow. An item that is refused is offered again. */
export async function keepSending(
  { ledger, life }: Client,
  flow: Flow,
  { everyMs, delayMs = 0 }: Pace,
  send: (item: Item, lane: number) => Promise<unknown>,
): Promise<void> {
  const sendOnLane = async (lane: number): Promise<void> => {
    for (let number = 1; ; number++) {
      const item = { flow, lane: laneName(lane, life), number };
      const time = now() + delayMs;
      while (await isRefused(send(item, lane))) await setTimeout(everyMs);
      ledger.append({ kind: "told", ...item, time });
      await setTimeout(everyMs);
    }
  };
  await Promise.all(LANES.map(sendOnLane));
}

async function isRefused(sending: Promise<unknown>): Promise<boolean> {
  try {
    await sending;
    return false;
  } catch (error) {
    console.error(`${new Date().toISOString()} refused: ${messageOf(error)}`);
    return true;
  }
}
