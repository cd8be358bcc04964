import { type Benchmark, type Figures, median } from "../benchmark.ts";
import { Lifetime } from "../lifetime.ts";
import { cpuSeconds, familyOf, liveHeap, residentBytes } from "../probes.ts";
import type { Layout } from "../weir-server.ts";
import { medianLatencyMs, turnsPerSecond } from "./load.ts";
import { type WeirCounters, weirCounters } from "./weir.ts";

const SAMPLE = 1_000;
const WARM_UP_ROUNDS = 5;

interface Growth {
  sizes: readonly number[];
  /** The run that gets signal `index`, as the system grows. */
  runOf(index: number): string;
}

const MORE_RUNS: Growth = { sizes: [1_000, 10_000, 100_000], runOf: (index) => `run-${index}` };
const ONE_RUN: Growth = { sizes: [1_000, 100_000], runOf: () => "run" };

type Costs = Record<"cpuUsPerTurn" | "medianMs" | "heapMiB" | "residentMiB" | "consumers", number>;

export const scale: Benchmark = scaleOf("scale", "dev");
export const scaleSeparate: Benchmark = scaleOf("scale-separate", "separate");

function scaleOf(name: string, layout: Layout): Benchmark {
  return {
    name,
    run: async () => ({
      figures: { runs: await grow(layout, MORE_RUNS), signalsOnOneRun: await grow(layout, ONE_RUN) },
    }),
  };
}

function grow(layout: Layout, { sizes, runOf }: Growth): Promise<Figures> {
  return Lifetime.of(async (lifetime) => {
    const counters = await weirCounters(lifetime, layout);
    const send = (count: number, to: Growth["runOf"]): Promise<number> =>
      turnsPerSecond(counters, to, (sent) => sent < count);
    // On runs of their own, so that the one run starts with no history.
    for (let round = 0; round < WARM_UP_ROUNDS; round++)
      await send(SAMPLE, runOf === ONE_RUN.runOf ? () => "warm-up" : runOf);
    const costs: Costs[] = [];
    let reached = 0;
    for (const size of sizes) {
      await send(size - reached, (index) => runOf(reached + index));
      reached = size;
      // Spread over all runs, and other ones each round, so that no cache hides the size.
      const sample = (round: number): Promise<number> =>
        send(SAMPLE, (index) => runOf((index * (size / SAMPLE) + round) % size));
      costs.push(await costsOf(counters, sample, runOf(0)));
    }
    const figure = (name: keyof Costs): Figures => {
      const values = costs.map((each) => each[name]);
      return { values, growth: Math.max(...values) / (values[0] ?? Number.NaN) };
    };
    return {
      sizes: [...sizes],
      cpuUsPerTurn: figure("cpuUsPerTurn"),
      medianMs: figure("medianMs"),
      heapMiB: figure("heapMiB"),
      residentMiB: figure("residentMiB"),
      consumers: figure("consumers"),
    };
  });
}

/** Memory is that of the services. Processor time includes the broker's under `weir dev`, which is its parent. */
async function costsOf(
  counters: WeirCounters,
  sample: (round: number) => Promise<unknown>,
  run: string,
): Promise<Costs> {
  const services = [...counters.server.processes.values()];
  const cpu = (): number => sum(services.flatMap(({ pid }) => familyOf(pid)).map(cpuSeconds));
  const spent: number[] = [];
  for (const round of [0, 1, 2]) {
    const before = cpu();
    await sample(round);
    spent.push(cpu() - before);
  }
  return {
    cpuUsPerTurn: (median(spent) / SAMPLE) * 1e6,
    medianMs: await medianLatencyMs(counters, run, 1_000),
    heapMiB: sum(await Promise.all(services.map(liveHeap))) / 2 ** 20,
    residentMiB: sum(services.map(({ pid }) => residentBytes(pid))) / 2 ** 20,
    consumers: (await counters.broker.jsm.getAccountInfo()).consumers,
  };
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
