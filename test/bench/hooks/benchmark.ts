import { alternate, type Benchmark, ratioOf, summary } from "../benchmark.ts";
import { Lifetime } from "../lifetime.ts";
import { redisVersion, versionsOf } from "../peers/install.ts";
import { bullMqHooks } from "./bullmq.ts";
import type { Enqueue } from "./call.ts";
import { type Receiver, startReceiver } from "./receiver.ts";
import { eventsAlone, weirHooks } from "./weir.ts";

const SENDERS = 256;
/** BullMQ keeps no order, so a run's calls are further apart than either system has under way. */
const RUNS = 2_000;
const MAX_UNDELIVERED = 1_000;
const ROUND_MS = 2_500;
/** Every this many calls, one is handed over twice, and must come once. */
const REPEAT_EVERY = 100;

export const hooks: Benchmark = {
  name: "hooks",
  peers: ["bullmq"],
  run: () =>
    Lifetime.of(async (lifetime) => {
      const sides: [string, () => Promise<number>][] = [
        ["weir", await loadOf(lifetime, (url) => weirHooks(lifetime, "dev", url))],
        ["bullmq", await loadOf(lifetime, (url) => bullMqHooks(lifetime, url))],
        ["separate", await loadOf(lifetime, (url) => weirHooks(lifetime, "separate", url))],
        ["storingEventsAlone", roundOf(await eventsAlone(lifetime), async () => undefined)],
      ];
      for (const [, warmUp] of sides) await warmUp();
      const rounds = await alternate(sides);
      return {
        ratio: ratioOf(rounds("weir"), rounds("bullmq")),
        figures: {
          webhooksPerSecond: Object.fromEntries(sides.map(([side]) => [side, summary(rounds(side))])),
          separateRatio: ratioOf(rounds("separate"), rounds("bullmq")),
          shareOfStoringEvents: ratioOf(rounds("weir"), rounds("storingEventsAlone")),
          peer: { ...versionsOf("bullmq"), redis: redisVersion() },
        },
      };
    }),
};

/** Starts a system with a receiver of its own. */
async function loadOf(
  lifetime: Lifetime,
  start: (url: string) => Promise<Enqueue>,
): Promise<() => Promise<number>> {
  const receiver = await startReceiver(lifetime);
  return roundOf(await start(receiver.url), receiver.until);
}

/** A round gives the webhooks a second until the last has come. */
function roundOf(enqueue: Enqueue, untilReceived: Receiver["until"]): () => Promise<number> {
  let sent = 0;
  // One wait for all senders: each webhook would otherwise wake every one of them.
  let room: Promise<void> | undefined;
  const untilRoom = (): Promise<void> => {
    room ??= untilReceived(sent - (MAX_UNDELIVERED - SENDERS)).finally(() => {
      room = undefined;
    });
    return room;
  };
  return async () => {
    const [before, began] = [sent, performance.now()];
    const keepSending = async (): Promise<void> => {
      while (performance.now() - began < ROUND_MS) {
        const index = sent++;
        const call = { run: `run-${index % RUNS}`, number: Math.floor(index / RUNS) + 1 };
        await enqueue(call);
        if (index % REPEAT_EVERY === 0) await enqueue(call);
        await untilRoom();
      }
    };
    await Promise.all(Array.from({ length: SENDERS }, keepSending));
    await untilReceived(sent);
    return (sent - before) / ((performance.now() - began) / 1000);
  };
}
