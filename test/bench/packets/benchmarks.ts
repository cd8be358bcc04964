import { alternate, type Benchmark, type Figures, ratioOf, summary, using } from "../benchmark.ts";
import { liveHeap } from "../probes.ts";
import { bareJetStream } from "./bare-jetstream.ts";
import { AT_LEAST_ONCE, DURABLE, type RunningTarget, startHop, startRelay } from "./targets.ts";
import { Calls, saturate } from "./workloads.ts";

const SATURATE_MS = 3_000;
const P99_LIMIT_MS = 20;
const TRIAL_MS = 2_000;
/** The compiler takes a core for about this long. */
const WARM_UP_MS = 6_000;
/** The numbers of streams that are tried, each about 1.25 times the last. */
const LADDER = [25, 32, 40, 50, 64, 80, 100, 125, 160, 200, 250, 320, 400, 500, 640, 800, 1_000];

function rateOf(starting: Promise<RunningTarget>, metadata?: Record<string, string>): Promise<number> {
  return using(starting, (target) => saturate(target, (elapsedMs) => elapsedMs > SATURATE_MS, metadata));
}

export const packets: Benchmark = {
  name: "packets",
  async run() {
    const rates = await alternate([
      ["relay", () => rateOf(startRelay())],
      ["dev", () => rateOf(startHop("dev", DURABLE))],
      ["separate", () => rateOf(startHop("separate", DURABLE))],
      ["jetStreamOneToAMessage", () => bareJetStream(1, 1_000)],
      ["jetStream256ToAMessage", () => bareJetStream(256, 1_000)],
    ]);
    const sides = ["relay", "dev", "separate", "jetStreamOneToAMessage", "jetStream256ToAMessage"] as const;
    const figures = {
      packetsPerSecond: Object.fromEntries(sides.map((side) => [side, summary(rates(side))])),
      separateToRelay: ratioOf(rates("separate"), rates("relay")),
      shareOfBareJetStream: ratioOf(rates("dev"), rates("jetStream256ToAMessage")),
    };
    return { ratio: ratioOf(rates("dev"), rates("relay")), figures };
  },
};

export const template: Benchmark = {
  name: "template",
  async run() {
    const metadata = { type: "speech.audio.v1" };
    const rates = await alternate([
      ["plain", () => rateOf(startHop("dev", DURABLE), metadata)],
      ["withIf", () => rateOf(startHop("dev", DURABLE, '{{ eq packet.type "speech.audio.v1" }}'), metadata)],
    ]);
    const packetsPerSecond = { plain: summary(rates("plain")), withIf: summary(rates("withIf")) };
    return { figures: { packetsPerSecond, shareOfPlain: ratioOf(rates("withIf"), rates("plain")) } };
  },
};

export const voice: Benchmark = {
  name: "voice",
  async run() {
    const most = await alternate([
      ["relay", climber(startRelay, 160)],
      ["dev", climber(() => startHop("dev", AT_LEAST_ONCE), 50)],
      ["separate", climber(() => startHop("separate", AT_LEAST_ONCE), 50)],
    ]);
    const streams = {
      relay: summary(most("relay")),
      dev: summary(most("dev")),
      separate: summary(most("separate")),
    };
    return {
      ratio: ratioOf(most("dev"), most("relay")),
      figures: { streams, separateToRelay: ratioOf(most("separate"), most("relay")) },
    };
  },
};

/**
 * Finds the most streams that keep the p99 under its limit. It climbs until a number fails twice running,
 * so that one hiccup of the machine does not end it. It starts at `guess`, and later a rung below the last result.
 */
function climber(start: () => Promise<RunningTarget>, guess: number): () => Promise<number> {
  let from = LADDER.indexOf(guess);
  return () =>
    using(start(), async (target) => {
      const calls = new Calls(target);
      const holds = async (rung: number): Promise<boolean> => {
        const count = LADDER[rung];
        if (count === undefined) return false;
        return (
          (await calls.p99(count, TRIAL_MS)) < P99_LIMIT_MS ||
          (await calls.p99(count, TRIAL_MS)) < P99_LIMIT_MS
        );
      };
      try {
        await calls.p99(LADDER[from] ?? 1, WARM_UP_MS);
        let rung = from;
        if (await holds(rung)) while (await holds(rung + 1)) rung++;
        else for (rung--; rung >= 0 && !(await holds(rung)); ) rung--;
        from = Math.max(rung - 1, 0);
        return LADDER[rung] ?? 0;
      } finally {
        calls.close();
      }
    });
}

export const packetMemory: Benchmark = {
  name: "packet-memory",
  run: () =>
    using(startHop("separate", DURABLE), async (server) => {
      const heaps = (): Promise<number[]> => Promise.all([...server.processes.values()].map(liveHeap));
      let [early, late]: number[][] = [];
      // Both readings are taken with the stream still open, since ending it would free what it had piled up.
      await saturate(
        server,
        (_, arrived) => arrived >= 1_000_000,
        {},
        async (moment) => {
          if (moment === "warm") early = await heaps();
          else late = await heaps();
        },
      );
      const figures: Figures = {};
      for (const [index, name] of [...server.processes.keys()].entries()) {
        const [before = 0, after = 0] = [early?.[index], late?.[index]];
        figures[name] = {
          heapBeforeMiB: before / 2 ** 20,
          heapAfterMiB: after / 2 ** 20,
          growth: after / before,
        };
      }
      return { figures };
    }),
};
