import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { type Broker, buckets, keyOf, Records } from "@weir/broker";
import {
  type ListStoryRunsRequest,
  type ListStoryRunsResponseSchema,
  type StoryRun,
  StoryRunSchema,
} from "@weir/proto/weir/v1/story_run";
import { StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { summarizeRun } from "./run/describe.ts";

const DEFAULT_PAGE = 100;
const LARGEST_PAGE = 1_000;

/** Reads every run for each page, and keeps no more than two pages of them in memory. */
export async function listRuns(
  broker: Broker,
  { namespace, search, pageSize, pageToken }: ListStoryRunsRequest,
  signal: AbortSignal,
): Promise<MessageInitShape<typeof ListStoryRunsResponseSchema>> {
  const size = Math.min(pageSize || DEFAULT_PAGE, LARGEST_PAGE);
  let found = new Map<string, StoryRun>();
  const newest = (count: number): [string, StoryRun][] =>
    [...found].sort(([a], [b]) => (a < b ? 1 : -1)).slice(0, count);
  const consider = (run: StoryRun): void => {
    const place = placeOf(run);
    const matches = [run.name?.name ?? "", run.story].some((text) =>
      text.toLowerCase().includes(search.toLowerCase()),
    );
    if (matches && (!pageToken || place < pageToken)) found.set(place, run);
    if (found.size > 2 * size + 2) found = new Map(newest(size + 1));
  };

  // Live ones first: a run that ends meanwhile is then seen at least once.
  const filter = namespace ? `*.${keyOf(namespace.slice(0, 253))}.*` : ">";
  for await (const { value } of new Records(broker, buckets.storyRuns, StoryRunRecordSchema).list(
    filter,
    signal,
  )) {
    consider(summarizeRun(value));
  }
  for await (const { value } of new Records(broker, buckets.endedRuns, StoryRunSchema).list(filter, signal)) {
    consider({ ...value, steps: [], hooks: [], waitingFor: [] });
  }
  const page = newest(size);
  return { runs: page.map(([, run]) => run), nextPageToken: found.size > size ? page.at(-1)?.[0] : "" };
}

/** Sorts as the start times do. */
function placeOf({ startTime, uid }: StoryRun): string {
  return `${String(startTime ? timestampMs(startTime) : 0).padStart(15, "0")}-${uid}`;
}
