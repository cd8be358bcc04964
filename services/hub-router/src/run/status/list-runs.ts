import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { type Broker, buckets, keyOf, listRaw } from "@weir/broker";
import type {
  ListStoryRunsRequest,
  ListStoryRunsResponseSchema,
  StoryRun,
} from "@weir/proto/weir/v1/story_run";
import { decodeEndedRun, decodeRunRecord, unreadableRun } from "../record/decode-record.ts";
import { summarizeRun } from "./describe-run.ts";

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
  const consider = (key: string, read: () => StoryRun): void => {
    let run: StoryRun;
    try {
      run = read();
    } catch (error) {
      run = unreadableRun(key, error);
    }
    const sortKey = sortKeyOf(run);
    const matches = [run.name?.name ?? "", run.story].some((text) =>
      text.toLowerCase().includes(search.toLowerCase()),
    );
    if (matches && (!pageToken || sortKey < pageToken)) found.set(sortKey, run);
    if (found.size > 2 * size + 2) found = new Map(newest(size + 1));
  };

  // Live ones first: a run that ends meanwhile is then seen at least once.
  const filter = namespace ? `*.${keyOf(namespace.slice(0, 253))}.*` : ">";
  for await (const stored of listRaw(broker, buckets.storyRuns, filter, signal))
    consider(stored.key, () => summarizeRun(decodeRunRecord(stored)));
  for await (const stored of listRaw(broker, buckets.endedRuns, filter, signal))
    consider(stored.key, () => ({ ...decodeEndedRun(stored), steps: [], hooks: [], waitingFor: [] }));
  const page = newest(size);
  return { runs: page.map(([, run]) => run), nextPageToken: found.size > size ? page.at(-1)?.[0] : "" };
}

/** A run's sort key and page token. Compared as text, it orders runs by their start time. */
function sortKeyOf({ startTime, uid, name }: StoryRun): string {
  return `${String(startTime ? timestampMs(startTime) : 0).padStart(15, "0")}-${uid || name?.name}`;
}
