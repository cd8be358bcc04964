import { runOnLane } from "../lanes.ts";
import type { Flow } from "../ledger.ts";
import { type Client, keepSending, type Pace } from "./client.ts";

/** Sends signals, signals that leave a large checkpoint, delayed signals, and signals that complete a run. */
export async function emit(client: Client): Promise<void> {
  const { weir } = client;
  const count = (flow: Flow, pace: Pace): Promise<void> =>
    keepSending(client, flow, pace, (item, lane) => {
      const runId = runOnLane("numbers", `${flow}-${item.lane}`, lane);
      return weir.emit("numbers", "number", item, {
        runId,
        id: `${runId}-${item.number}`,
        delay: pace.delayMs,
      });
    });
  await Promise.all([
    count("signals", { everyMs: 400 }),
    count("checkpoints", { everyMs: 1_000 }),
    count("timers", { everyMs: 1_000, delayMs: 500 }),
    keepSending(client, "hooks", { everyMs: 1_000 }, (item, lane) => {
      const runId = runOnLane("jobs", `${item.lane}_${item.number}_run`, lane);
      return weir.emit("jobs", "finish", {}, { runId, id: runId });
    }),
  ]);
}
