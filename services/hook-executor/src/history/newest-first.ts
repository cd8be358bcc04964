import { type Broker, replay, streamOfBucket, subjects } from "@weir/broker";
import { ifReadable } from "../unreadable.ts";

/** Bounds the work of one call. */
const MAX_READ = 10_000;
const FIRST_WINDOW = 256;
/** An item's position is its record's revision times this, plus its place in the record. */
const ITEMS_PER_RECORD = 1_000;
/** Keeps a page well within the broker's largest message. */
const MAX_BYTES = 512 * 1024;

export interface PageQuery<Item> {
  bucket: string;
  filter: string;
  size: number;
  /** The position at which the page before ended, or 0. */
  after: number;
  itemsOf(record: Uint8Array): Item[];
  bytesOf(item: Item): number;
}

/** One page of a bucket, latest write first. The broker only reads forwards, so this steps back in widening windows. */
export async function newestFirst<Item>(
  broker: Broker,
  { bucket, filter, size, after, itemsOf, bytesOf }: PageQuery<Item>,
  signal: AbortSignal,
): Promise<{ items: Item[]; nextPageToken: string }> {
  const range = { stream: streamOfBucket(bucket), filter: subjects.bucketKey(bucket, filter) };
  const { first_seq, last_seq } = (await broker.jsm.streams.info(range.stream)).state;
  const oldest = Math.max(first_seq, 1);
  const items: Item[] = [];
  let end = after || (last_seq + 1) * ITEMS_PER_RECORD;
  let bytes = 0;
  for (let width = FIRST_WINDOW, read = 0; end > oldest * ITEMS_PER_RECORD; width *= 2) {
    if (read >= MAX_READ) return { items, nextPageToken: String(end) };
    const from = Math.max(Math.floor(end / ITEMS_PER_RECORD) - width, oldest);
    const window: { position: number; item: Item }[] = [];
    for await (const { sequence, data } of replay(broker, { ...range, from }, signal)) {
      if (sequence * ITEMS_PER_RECORD >= end) break;
      read++;
      // A damaged record must not hide the others. The owner of its shard reports it.
      const placed = (ifReadable(() => itemsOf(data)) ?? []).map((item, at) => ({
        position: sequence * ITEMS_PER_RECORD + at,
        item,
      }));
      window.push(...placed.filter(({ position }) => position < end));
      window.splice(0, window.length - size - 1);
    }
    for (const { position, item } of window.reverse()) {
      if (items.length === size || bytes > MAX_BYTES) return { items, nextPageToken: String(position + 1) };
      items.push(item);
      bytes += bytesOf(item);
    }
    end = from * ITEMS_PER_RECORD;
  }
  return { items, nextPageToken: "" };
}
