import { setTimeout } from "node:timers/promises";
import { STORY_RUNS } from "../definitions.ts";
import { laneName } from "../lanes.ts";
import { itemSchema, now } from "../ledger.ts";
import type { Client } from "./client.ts";

const BURST = 3;
const BURST_EVERY_MS = 400;

export async function produce({ weir, ledger, life }: Client): Promise<void> {
  const engrams = STORY_RUNS.map(({ flow, lane, run }) =>
    weir.engram({ run, step: "producer" }, async (_, output, { signal }) => {
      for (let sent = 0; !signal.aborted; sent += BURST) {
        const time = now();
        const numbers = Array.from({ length: BURST }, (_, index) => sent + index + 1);
        const items = numbers.map((number) => ({ flow, lane: laneName(lane, life), number }));
        for (const payload of items) await output.send({ payload });
        await output.flush();
        for (const item of items) ledger.append({ kind: "told", ...item, time });
        await setTimeout(BURST_EVERY_MS);
      }
    }),
  );
  await Promise.all(engrams);
}

export async function consume({ weir, ledger, life }: Client): Promise<void> {
  const engrams = STORY_RUNS.map(({ run }) =>
    weir.engram({ run, step: "consumer" }, async (input) => {
      for await (const message of input) {
        if (message.kind !== "hook") {
          const seen = { ...itemSchema.parse(message.payload), identity: String(message.sequence) };
          ledger.append({ kind: "arrived", ...seen, receiver: life, time: now() });
        }
        message.done();
      }
    }),
  );
  await Promise.all(engrams);
}
