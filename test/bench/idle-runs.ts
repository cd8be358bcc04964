// Compares an active run on a system that holds 10,000 idle or suspended runs with one on a system that holds none.
//   npm run build && npx tsx test/bench/idle-runs.ts
import { ANY, type Broker, subjects } from "@weir/broker";
import { Notifier } from "@weir/tasks";
import { streamStep, Weir } from "weir";
import { startBroker } from "../launcher/broker.ts";
import { startGateway } from "../launcher/gateway.ts";
import { startServiceProcess } from "../launcher/service-process.ts";
import { connectBroker } from "../launcher/services.ts";

const IDLE_RUNS = 10_000;
const AT_ONCE = 200;
const ROUNDS = 10;
const SERIAL_TURNS = 50;
const BURST = 500;
/** Only bounds a failure. */
const giveUp = AbortSignal.timeout(600_000);

interface System {
  weir: Weir;
  broker: Broker;
  /** Sends the active run `count` signals, and waits for what its last turn emits after its commit. */
  roundTrip(count: number): Promise<void>;
}

const cleanUps: (() => Promise<unknown>)[] = [];
try {
  await measure(await startSystem(), await startSystem());
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
}

async function measure(empty: System, full: System): Promise<void> {
  await addIdleRuns(full);
  const sides = [empty, full].map((system) => ({ system, turns: [] as number[], bursts: [] as number[] }));
  // Enough for the compiler to have warmed to both.
  for (const { system } of sides) for (let n = 0; n < 1_000; n++) await system.roundTrip(1);
  // By turns, so that whatever else the machine does falls on both alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const { system, turns, bursts } of round % 2 ? sides : [...sides].reverse()) {
      for (let n = 0; n < SERIAL_TURNS; n++) turns.push(await timed(() => system.roundTrip(1)));
      bursts.push(await timed(() => system.roundTrip(BURST)));
    }
  }
  const [without = [], among = []] = await Promise.all(
    sides.map(async ({ system, turns, bursts }) => [
      (await system.broker.jsm.getAccountInfo()).consumers,
      quantile(turns, 0.5),
      quantile(turns, 0.95),
      quantile(bursts, 0.5),
    ]),
  );
  const names = ["consumers", "one turn, median ms", "one turn, p95 ms", `${BURST} signals, median ms`];
  const rounded = (value: number): number => Number(value.toFixed(2));
  console.table(
    names.map((figure, index) => {
      const [none = 0, many = 0] = [without[index], among[index]];
      return {
        figure,
        "no idle runs": rounded(none),
        [`${IDLE_RUNS} idle`]: rounded(many),
        ratio: rounded(many / none),
      };
    }),
  );
}

/** Every second run suspends, and the others wait. Returns once all have committed. */
async function addIdleRuns({ weir }: System): Promise<void> {
  for (let first = 0; first < IDLE_RUNS; first += AT_ONCE) {
    const runIds = Array.from({ length: AT_ONCE }, (_, index) => `idle-${first + index}`);
    await Promise.all(
      runIds.map(async (runId, index) => {
        await weir.emit("bench", index % 2 ? "suspend" : "wait", {}, { runId });
        for await (const { stepResults } of weir.streamRun("bench", runId).watch({ signal: giveUp }))
          if (stepResults.count) break;
      }),
    );
  }
}

async function startSystem(): Promise<System> {
  const server = await startBroker();
  cleanUps.push(server.stop);
  const { broker, stop } = await connectBroker(server);
  cleanUps.push(stop);
  for (const name of ["signal-dispatcher", "checkpoint-store"])
    cleanUps.push(startServiceProcess(server, name).kill);
  const gateway = await startGateway(server);
  cleanUps.push(gateway.stop);
  const weir = new Weir(gateway);
  cleanUps.push(() => weir.close());
  await weir.serve([
    streamStep({
      name: "count",
      stream: "bench",
      signals: ["wait", "suspend", "answer"],
      async run(ctx): Promise<void> {
        if (!ctx.signal) return;
        await ctx.saveCheckpoint(((await ctx.getCheckpoint<number>()) ?? 0) + 1);
        await ctx.setResult(true);
        if (ctx.signal.type === "suspend") await ctx.suspend("idle");
        if (ctx.signal.type === "answer") await ctx.emit("answers", "answer");
      },
    }),
  ]);

  const answered = new Notifier();
  let answers = 0;
  broker.nats.subscribe(subjects.signal("answers", ANY, ANY), {
    callback: (): void => {
      answers++;
      answered.notify();
    },
  });
  const roundTrip = async (count: number): Promise<void> => {
    const before = answers;
    for (let left = count; left > 0; left--)
      broker.nats.publish(subjects.signal("bench", "active", left > 1 ? "wait" : "answer"));
    await answered.until(() => answers > before, giveUp);
    giveUp.throwIfAborted();
  };
  return { weir, broker, roundTrip };
}

async function timed(work: () => Promise<void>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

function quantile(values: readonly number[], share: number): number {
  return [...values].sort((one, other) => one - other)[Math.floor(values.length * share)] ?? Number.NaN;
}
