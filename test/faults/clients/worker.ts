import { streamStep } from "@weir/sdk";
import { z } from "zod";
import { type Flow, itemSchema, now } from "../ledger.ts";
import type { Client } from "./client.ts";

/** Above the 64 KiB from which a checkpoint is kept in the object store. */
const LARGE_BYTES = 80 * 1024;
/** No checkpoint holds this number, so the checker takes a damaged one for lost. */
const DAMAGED = -1;

function fillerOf(flow: Flow, number: number): string {
  return flow === "checkpoints" ? "".padEnd(LARGE_BYTES, `${number},`) : "";
}

const tally = streamStep({
  name: "tally",
  stream: "numbers",
  signals: { number: itemSchema },
  async run(ctx): Promise<void> {
    if (!ctx.signal) return;
    const { flow, number } = ctx.signal.payload;
    const saved = await ctx.getCheckpoint<{ number: number; filler: string }>();
    const intact = !saved || saved.filler === fillerOf(flow, saved.number);
    await ctx.saveCheckpoint({ number, filler: fillerOf(flow, number) });
    const checkpoint = intact ? (saved?.number ?? 0) : DAMAGED;
    await ctx.emit("committed", "turn", { ...ctx.signal.payload, checkpoint });
  },
});

const job = streamStep({
  name: "job",
  stream: "jobs",
  signals: ["finish"],
  async run(ctx): Promise<void> {
    if (ctx.signal) await ctx.terminate();
  },
});

export async function work({ weir, ledger }: Client): Promise<void> {
  /** Sees only what `tally` committed, where `tally` itself also sees turns that were thrown away. */
  const witness = streamStep({
    name: "witness",
    stream: "committed",
    signals: { turn: itemSchema.extend({ checkpoint: z.number() }) },
    run({ signal }): void {
      if (!signal) return;
      ledger.append({ kind: "arrived", ...signal.payload, identity: String(signal.sequence), time: now() });
    },
  });
  await weir.serve([tally, witness, job]);
}
