// A client process: `worker`, `producer RUN...` or `consumer RUN...`. It reads WEIR_URL and WEIR_TOKEN.
import { setTimeout } from "node:timers/promises";
import { streamStep, Weir } from "@weir/sdk";
import { z } from "zod";
import { now, print } from "./ledger.ts";

const BURST = 3;
const BURST_EVERY_MS = 250;

const [role, ...runs] = process.argv.slice(2);
const weir = new Weir();
const life = String(process.pid);

const tally = streamStep({
  name: "tally",
  stream: "numbers",
  signals: { number: z.number() },
  async run(ctx): Promise<void> {
    if (!ctx.signal) return;
    const checkpoint = (await ctx.getCheckpoint<number>()) ?? 0;
    await ctx.saveCheckpoint(ctx.signal.payload);
    await ctx.emit("committed", "turn", { number: ctx.signal.payload, checkpoint });
  },
});

/** Sees only what `tally` committed, where `tally` itself also sees turns that were thrown away. */
const witness = streamStep({
  name: "witness",
  stream: "committed",
  signals: { turn: z.object({ number: z.number(), checkpoint: z.number() }) },
  run({ signal, runId }): void {
    if (!signal) return;
    const identity = String(signal.sequence);
    print({ kind: "arrived", flow: "signals", lane: runId, ...signal.payload, identity, time: now() });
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

function produce(run: string): Promise<void> {
  return weir.engram({ run, step: "producer" }, async (_, output, { signal }) => {
    const lane = `${run}/${life}`;
    for (let sent = 0; !signal.aborted; sent += BURST) {
      const time = now();
      const numbers = Array.from({ length: BURST }, (_, index) => sent + index + 1);
      for (const number of numbers) await output.send({ payload: { lane, number } });
      await output.flush();
      for (const number of numbers) print({ kind: "told", flow: "packets", lane, number, time });
      await setTimeout(BURST_EVERY_MS);
    }
  });
}

function consume(run: string): Promise<void> {
  const numbered = z.object({ lane: z.string(), number: z.number() });
  return weir.engram({ run, step: "consumer" }, async (input) => {
    for await (const message of input) {
      if (message.kind !== "hook") {
        const seen = { ...numbered.parse(message.payload), identity: String(message.sequence) };
        print({ kind: "arrived", flow: "packets", ...seen, receiver: life, time: now() });
      }
      message.done();
    }
  });
}

if (role === "worker") await weir.serve([tally, witness, job]);
else await Promise.all(runs.map(role === "producer" ? produce : consume));
