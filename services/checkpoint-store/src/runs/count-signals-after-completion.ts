import { parseLogSubject } from "@weir/broker";
import type { StreamRunRecord } from "@weir/proto/weir/v1/checkpoint";
import { scannedTo } from "@weir/turns";
import type { StoreShard } from "../shard-context.ts";
import type { RunName } from "./run-records.ts";

const READ_LIMIT = { messages: 1024, bytes: 4 * 1024 * 1024 };

/** Counts some of the signals that came too late for a completed run, each once. False if there were none left. */
export async function countSignalsAfterCompletion(
  shard: StoreShard,
  run: RunName,
  record: StreamRunRecord,
  signal: AbortSignal,
): Promise<boolean> {
  const from = Math.max(Number(record.countedTo), ...record.subscriptions.map(scannedTo));
  const messages = await shard.log.after(run.stream, run.runId, from, READ_LIMIT, signal);
  const last = messages.at(-1);
  if (!last) return false;
  const written = await shard.writer.update(run, (now) =>
    now.uid === record.uid && now.countedTo === record.countedTo
      ? { ...now, countedTo: BigInt(last.sequence) }
      : undefined,
  );
  const signals = messages.filter(
    ({ subject, repeat }) => !repeat && parseLogSubject(subject).kind === "signal",
  );
  if (written) shard.metrics.signalsAfterCompletion.inc(signals.length);
  return true;
}
