import { create } from "@bufbuild/protobuf";
import { buckets, partsOfKey, Records } from "@weir/broker";
import { type StreamRunRecord, StreamRunRecordSchema } from "@weir/proto/weir/v1/checkpoint";
import { ParkedRunSchema } from "@weir/proto/weir/v1/dispatch";
import { StreamRunStatus } from "@weir/proto/weir/v1/stream";
import {
  type ListStreamRunsRequest,
  type ListStreamsRequest,
  type StreamRunSummary,
  StreamRunSummarySchema,
  type StreamSummary,
  StreamSummarySchema,
} from "@weir/proto/weir/v1/stream_catalog";
import { describeRun, subscriptionsOf } from "@weir/turns";
import { readPage } from "../read-page.ts";
import type { StoreReplica } from "../replica-context.ts";
import { runFilter, runOfKey } from "../runs/run-records.ts";

/**
 * Runs are listed in two passes: those with a record, then those that are parked and have no record yet. This
 * begins the page tokens of the second pass.
 */
const PARKED = "p";

export async function listStreams(
  { steps }: StoreReplica,
  { page }: ListStreamsRequest,
): Promise<{ streams: StreamSummary[]; nextPageToken: string }> {
  const { items, nextPageToken } = await readPage(
    steps.records,
    "*",
    page,
    StreamSummarySchema,
    async ({ key, value }) =>
      value.steps.length > 0
        ? create(StreamSummarySchema, { name: partsOfKey(key)[0], steps: value.steps })
        : undefined,
  );
  return { streams: items, nextPageToken };
}

export async function listRuns(
  { broker, runs, steps }: StoreReplica,
  { stream, status, page }: ListStreamRunsRequest,
): Promise<{ runs: StreamRunSummary[]; nextPageToken: string }> {
  const filter = runFilter({ stream });
  const wanted = (found: StreamRunStatus): boolean =>
    status === StreamRunStatus.UNSPECIFIED || status === found;
  const summarise = async (key: string, record: StreamRunRecord): Promise<StreamRunSummary | undefined> => {
    const name = runOfKey(key);
    const subscriptions =
      record.subscriptions.length > 0
        ? record.subscriptions
        : subscriptionsOf(record, await steps.names(name.stream));
    const run = describeRun({ ...record, subscriptions }, "states");
    return wanted(run.status) ? create(StreamRunSummarySchema, { ...name, run }) : undefined;
  };

  if (!page?.token.startsWith(PARKED)) {
    const found = await readPage(runs, filter, page, StreamRunSummarySchema, ({ key, value }) =>
      summarise(key, value),
    );
    return {
      runs: found.items,
      nextPageToken: found.nextPageToken || (wanted(StreamRunStatus.RUNNING) ? PARKED : ""),
    };
  }
  const found = await readPage(
    new Records(broker, buckets.parkedRuns, ParkedRunSchema),
    filter,
    { size: page.size, token: page.token.slice(PARKED.length) },
    StreamRunSummarySchema,
    async ({ key }) => ((await runs.get(key)) ? undefined : summarise(key, create(StreamRunRecordSchema))),
  );
  return { runs: found.items, nextPageToken: found.nextPageToken && PARKED + found.nextPageToken };
}
