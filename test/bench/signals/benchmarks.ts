import { alternate, type Benchmark, type Result, ratioOf, summary } from "../benchmark.ts";
import { Lifetime } from "../lifetime.ts";
import { versionsOf } from "../peers/install.ts";
import type { Counters } from "./counters.ts";
import { medianLatencyMs, turnsPerSecond } from "./load.ts";
import { restateCounters } from "./restate.ts";
import { bareCounters, throughGateway, weirCounters } from "./weir.ts";

const ROUND_MS = 1_500;

export const signals: Benchmark = throughput("signals", 1_000);
export const hotRun: Benchmark = throughput("hot-run", 1);
export const signalLatency: Benchmark = {
  name: "signal-latency",
  peers: ["restate"],
  run: () => compare("medianMs", (counters) => medianLatencyMs(counters, "run", ROUND_MS)),
};

function throughput(name: string, runs: number): Benchmark {
  const measure = (counters: Counters): Promise<number> =>
    turnsPerSecond(
      counters,
      (index) => `run-${index % runs}`,
      (sent, elapsedMs) => sent < runs || elapsedMs < ROUND_MS,
    );
  return { name, peers: ["restate"], run: () => compare("turnsPerSecond", measure) };
}

function compare(
  unit: "turnsPerSecond" | "medianMs",
  measure: (counters: Counters) => Promise<number>,
): Promise<Result> {
  return Lifetime.of(async (lifetime) => {
    const dev = await weirCounters(lifetime, "dev");
    const sides: [string, Counters][] = [
      ["weir", dev],
      ["restate", await restateCounters(lifetime)],
      ["separate", await weirCounters(lifetime, "separate")],
      ["throughGateway", throughGateway(dev)],
      ["bareJetStream", await bareCounters(lifetime)],
    ];
    // Unmeasured: it creates the runs, and warms the compilers.
    for (const [, counters] of [...sides, ...sides]) await measure(counters);
    const rounds = await alternate(sides.map(([side, counters]) => [side, () => measure(counters)]));
    const ahead = (ours: string, theirs: string): number =>
      unit === "medianMs" ? ratioOf(rounds(theirs), rounds(ours)) : ratioOf(rounds(ours), rounds(theirs));
    return {
      ratio: ahead("weir", "restate"),
      figures: {
        [unit]: Object.fromEntries(sides.map(([side]) => [side, summary(rounds(side))])),
        separateRatio: ahead("separate", "restate"),
        throughGatewayRatio: ahead("throughGateway", "restate"),
        shareOfBareJetStream: ahead("weir", "bareJetStream"),
        peer: versionsOf("restate"),
      },
    };
  });
}
