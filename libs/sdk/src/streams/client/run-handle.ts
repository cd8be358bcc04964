import { isDeepStrictEqual } from "node:util";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import * as wire from "@weir/proto/weir/v1/stream";
import { backoffDelay, Channel, pause, TaskGroup } from "@weir/tasks";
import type { Connection } from "../../connection.ts";
import type { Page } from "../../paging/page.ts";
import { readPage } from "../../paging/read-page.ts";
import { isPermanent, toWeirError, WeirError } from "../../weir-error.ts";
import { decodeJson } from "../json.ts";
import { checkRunId } from "../run-id.ts";
import { detailsOf, stateOf } from "./run-state.ts";
import type { SignalFate } from "./signal-fate.ts";
import type { LoggedSignal, StreamRun, StreamRunDetails, StreamRunState } from "./stream-run.ts";

const FATES: Partial<Record<wire.SignalFate, SignalFate>> = {
  [wire.SignalFate.HANDLED]: "handled",
  [wire.SignalFate.WAITING]: "waiting",
  [wire.SignalFate.HELD]: "held",
  [wire.SignalFate.DEAD_LETTERED]: "dead_lettered",
  [wire.SignalFate.UNWANTED]: "unwanted",
  [wire.SignalFate.STEP_ENDED]: "step_ended",
  [wire.SignalFate.RUN_COMPLETED]: "run_completed",
  [wire.SignalFate.RUN_CANCELLED]: "run_cancelled",
  [wire.SignalFate.REFUSED]: "refused",
};

interface RunName {
  stream: string;
  runId: string;
}

export function streamRun(connection: Connection, stream: string, runId: string): StreamRun {
  checkRunId(runId);
  const client = connection.client(wire.StreamService);
  const name = { stream, runId };
  return {
    ...name,
    async state({ signal } = {}): Promise<StreamRunState> {
      const { run } = await connection.request((call) => client.getStreamRun(name, call), signal);
      return stateOf(run);
    },
    async describe({ signal } = {}): Promise<StreamRunDetails> {
      const request = { ...name, withCheckpoints: true };
      const { run } = await connection.request((call) => client.getStreamRun(request, call), signal);
      return detailsOf(stream, runId, run);
    },
    async result({ signal } = {}): Promise<StreamRunState> {
      // Only later calls are retried without limit. The first gives up like any other, so that a wrong
      // address is reported.
      const { run } = await connection.request((call) => client.awaitStreamRun(name, call), signal);
      const ask = async (running: AbortSignal): Promise<wire.StreamRun | undefined> =>
        (await client.awaitStreamRun(name, { signal: running })).run;
      return stateOf(run ?? (await retryUntilValue(connection, ask, signal)));
    },
    watch: ({ signal } = {}) => watch(connection, name, signal),
    signals: (options = {}): Promise<Page<LoggedSignal>> =>
      readPage(connection, options, async (page, call) => {
        const { signals, nextPageToken } = await client.listSignals({ ...name, page }, call);
        return { items: signals.flatMap(loggedSignalOf), nextPageToken };
      }),
    async cancel(reason): Promise<void> {
      await connection.request((call) => client.cancelStreamRun({ ...name, reason }, call));
    },
  };
}

/** Repeats `attempt` until it gives a value, through an outage of any length. */
function retryUntilValue<T>(
  connection: Connection,
  attempt: (signal: AbortSignal) => Promise<T | undefined>,
  signal: AbortSignal | undefined,
): Promise<T> {
  return connection.run(async (running) => {
    for (let failures = 0; !running.aborted; ) {
      try {
        const value = await attempt(running);
        if (value !== undefined) return value;
        failures = 0;
      } catch (thrown) {
        const error = toWeirError(thrown, connection.url);
        if (isPermanent(error)) throw error;
        await pause(backoffDelay(failures++, { baseMs: 50, maxMs: 1_000 }), running);
      }
    }
    throw new WeirError("canceled", "The wait for the run was aborted, or its client was closed.");
  }, signal);
}

async function* watch(
  connection: Connection,
  name: RunName,
  signal: AbortSignal | undefined,
): AsyncGenerator<StreamRunState> {
  const client = connection.client(wire.StreamService);
  let last = stateOf((await connection.request((call) => client.getStreamRun(name, call), signal)).run);
  yield last;
  if (last.status === "completed") return;

  const states = new Channel<StreamRunState>(1);
  const listen = async (running: AbortSignal): Promise<true | undefined> => {
    for await (const { run } of client.watchStreamRun(name, { signal: running })) {
      const state = stateOf(run);
      if (!isDeepStrictEqual(state, last) && (await states.send(state, running))) last = state;
    }
    return last.status === "completed" || undefined;
  };
  const group = new TaskGroup(signal);
  group.spawn((running) =>
    retryUntilValue(connection, listen, running).then(
      () => states.close(),
      (error: unknown) => states.close(error),
    ),
  );
  try {
    // This read is not given the group's signal. An abort would end it silently, and the caller must get the
    // error with which the listener closes the channel.
    yield* states.read(new AbortController().signal);
  } finally {
    group.stop();
    await group.join();
  }
}

function loggedSignalOf({ signal, redrivenTo, fate, steps }: wire.LoggedSignal): LoggedSignal[] {
  if (!signal) return [];
  const { id, type, metadata, publishedAt } = signal;
  return [
    {
      id,
      type,
      payload: payloadOf(signal.payloadJson),
      metadata,
      publishedAt: publishedAt ? timestampDate(publishedAt) : new Date(0),
      sequence: Number(signal.sequence),
      sourceRunId: signal.sourceRunId || undefined,
      redrivenTo: redrivenTo || undefined,
      sourceNamespace: signal.sourceNamespace || undefined,
      sourceStep: signal.sourceStep || undefined,
      fate: FATES[fate] ?? "unknown",
      stepFates: Object.fromEntries(steps.map((each) => [each.step, FATES[each.fate] ?? "unknown"])),
    },
  ];
}

function payloadOf(body: Uint8Array): unknown {
  try {
    return body.length === 0 ? {} : decodeJson(body);
  } catch {
    // The body is not JSON. Its text can be read in the signal's dead letter.
    return undefined;
  }
}
