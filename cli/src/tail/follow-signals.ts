import type { Weir } from "@weir/sdk";
import { pause } from "@weir/tasks";
import { SignalFeed } from "./signal-feed.ts";
import type { TailLine } from "./tail-line.ts";

const READ_EVERY_MS = 250;
/** Most streams never get a run of this name, so they are asked less often. */
const SEARCH_EVERY_MS = 2_000;

export interface SignalSearch {
  runId: string;
  /** The streams in which such a run is expected. */
  streams: readonly string[];
  /** Also looks in every stream that a worker has registered. */
  everywhere: boolean;
  /** While true, a run may yet begin. */
  isExpecting(): boolean;
}

/** Follows the stream runs of one name, until none is open or expected. Returns whether there was any. */
export async function followSignals(
  weir: Weir,
  { runId, streams, everywhere, isExpecting }: SignalSearch,
  print: (line: TailLine) => Promise<void>,
  signal: AbortSignal,
): Promise<boolean> {
  const feeds = new Map<string, SignalFeed>();
  let searchedAt = Number.NEGATIVE_INFINITY;
  for (let last = false; !last && !signal.aborted; ) {
    const searching = performance.now() - searchedAt >= SEARCH_EVERY_MS;
    if (searching) {
      searchedAt = performance.now();
      for (const stream of [...streams, ...(everywhere ? await registeredStreams(weir, signal) : [])])
        if (!feeds.has(stream)) feeds.set(stream, new SignalFeed(weir.streamRun(stream, runId)));
    }
    const expecting = isExpecting();
    let open = false;
    for (const [stream, feed] of feeds) {
      if (!feed.found && !searching && !streams.includes(stream)) continue;
      const known = feed.found;
      // Asked before reading, so that the signal which completes a run is still printed.
      if (!expecting && (await feed.isOpen(signal))) open = true;
      for await (const logged of feed.read(signal)) await print({ type: "signal", stream, signal: logged });
      if (feed.found && !known) open = true;
    }
    last = !expecting && !open;
    if (!last) await pause(READ_EVERY_MS, signal);
  }
  return [...feeds.values()].some(({ found }) => found);
}

async function registeredStreams(weir: Weir, signal: AbortSignal): Promise<string[]> {
  const names: string[] = [];
  let pageToken: string | undefined;
  do {
    const page = await weir.streams({ pageToken, signal });
    names.push(...page.items.map(({ name }) => name));
    pageToken = page.nextPageToken;
  } while (pageToken);
  return names;
}
