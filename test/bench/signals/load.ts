import { median } from "../benchmark.ts";
import type { Counters } from "./counters.ts";

export const SENDERS = 256;
/** So that a system cannot fill a round with acknowledgements, and then work the backlog off in large batches. */
export const MAX_UNCOMMITTED = 1_000;

let lastNumber = 0;

/** Sends signal `index` to `runOf(index)` for as long as `goOn`, and gives the turns a second until the last commit. */
export async function turnsPerSecond(
  { send, tally }: Counters,
  runOf: (index: number) => string,
  goOn: (sent: number, elapsedMs: number) => boolean,
): Promise<number> {
  const start = performance.now();
  let sent = 0;
  // One wait for all senders, and for room for all: each commit would otherwise wake every one of them.
  let room: Promise<void> | undefined;
  const untilRoom = (): Promise<void> => {
    room ??= tally.untilBehind(MAX_UNCOMMITTED - SENDERS).finally(() => {
      room = undefined;
    });
    return room;
  };
  const keepSending = async (sender: number): Promise<void> => {
    while (goOn(sent, performance.now() - start)) {
      const run = runOf(sent++);
      tally.sent(run);
      await send(run, { sender, number: ++lastNumber });
      await untilRoom();
    }
  };
  await Promise.all(Array.from({ length: SENDERS }, (_, sender) => keepSending(sender)));
  await tally.untilBehind(0);
  return sent / ((performance.now() - start) / 1000);
}

/** The median time from sending a signal to hearing of its commit, one at a time. */
export async function medianLatencyMs(
  { send, tally }: Counters,
  run: string,
  forMs: number,
): Promise<number> {
  const times: number[] = [];
  for (const end = performance.now() + forMs; performance.now() < end; ) {
    const start = performance.now();
    tally.sent(run);
    await send(run, { sender: 0, number: ++lastNumber });
    await tally.untilBehind(0);
    times.push(performance.now() - start);
  }
  return median(times);
}
