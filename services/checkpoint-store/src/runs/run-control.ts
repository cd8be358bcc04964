import { EmptySchema, timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { checkEmit } from "@weir/broker";
import type {
  CancelRunRequest,
  EndRemovedStepsRequest,
  StartRunRequest,
} from "@weir/proto/weir/v1/checkpoint";
import { cancelRemovedSteps, cancelRun, isLive, type Outgoing, withOutgoing } from "@weir/turns";
import { checkRecordSize } from "../commit/check-record-size.ts";
import { readPage } from "../read-page.ts";
import type { StoreShard } from "../shard-context.ts";
import { keyOfRun, noSuchRun, type RunName, runFilter, runOfKey, type StoredRun } from "./run-records.ts";

/**
 * How long a call waits for a run to change. It is shorter than one attempt of a call between services, so
 * the answer comes before the caller gives up.
 */
export const WAIT_MS = 2_000;

/**
 * Starts a run, unless it exists. The first signals go into the outbox of the new record. Only one of many
 * concurrent starts can create that record, so they are sent once.
 */
export async function startRun(
  shard: StoreShard,
  request: StartRunRequest,
  signal: AbortSignal,
): Promise<void> {
  const { broker, log, outbox, runs, writer } = shard;
  const { stream, runId } = request;
  const emits = request.signals.map((each) => ({ ...each, stream, runId }));
  for (const emit of emits) checkEmit(broker, emit);
  await writer.update(request, async (record, isNew) => {
    if (!isNew || (await log.lastSequence(stream, runId)) > 0) return undefined;
    const kinds = emits.map((value): Outgoing => ({ case: "firstSignal", value }));
    const started = withOutgoing(record, kinds, timestampNow());
    checkRecordSize(broker, record, started, true);
    return started;
  });

  // Return only once the first signals are in the log, so that whatever the caller emits next comes after
  // them.
  const watch = outbox.watch(keyOfRun(request));
  try {
    do {
      const stored = await runs.get(keyOfRun(request));
      if (!stored || !outbox.unpublished(stored).some(({ kind }) => kind.case === "firstSignal")) return;
    } while (await watch.next(signal, WAIT_MS));
    throw new ConnectError("the run's first signals are not yet in the log", Code.Unavailable);
  } finally {
    watch.close();
  }
}

export async function cancelStoredRun(
  { log, steps, writer }: StoreShard,
  request: CancelRunRequest,
): Promise<void> {
  await writer.update(request, async (record, isNew) => {
    if (isNew && (await log.lastSequence(request.stream, request.runId)) === 0) throw noSuchRun(request);
    return cancelRun(request, record, await steps.names(request.stream), request.reason, timestampNow());
  });
}

/** Reads a run, after cancelling the steps that its stream no longer has. */
export async function currentRun(shard: StoreShard, run: RunName): Promise<StoredRun | undefined> {
  const { runs, steps, writer } = shard;
  const stored = await runs.get(keyOfRun(run));
  const live = stored?.value.subscriptions.filter(isLive) ?? [];
  if (live.length === 0) return stored;
  // Always read after the record, or a step that has just been registered would look removed.
  const names = await steps.names(run.stream);
  if (live.every(({ step }) => names.includes(step))) return stored;
  await writer.update(run, async (record) =>
    cancelRemovedSteps(run, record, await steps.names(run.stream), timestampNow()),
  );
  return runs.get(keyOfRun(run));
}

/** Returns the token to go on with, or empty at the end. */
export async function endRemovedSteps(
  shard: StoreShard,
  { stream, pageToken }: EndRemovedStepsRequest,
): Promise<string> {
  const filter = runFilter({ shard: shard.shard, stream });
  const { nextPageToken } = await readPage(
    shard.runs,
    filter,
    { token: pageToken },
    EmptySchema,
    async ({ key, value }) => {
      if (value.subscriptions.some(isLive)) await currentRun(shard, runOfKey(key));
      return undefined;
    },
  );
  return nextPageToken;
}
