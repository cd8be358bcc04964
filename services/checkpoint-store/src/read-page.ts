import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { toBinary } from "@bufbuild/protobuf";
import { parsePage, type Records, type Stored } from "@weir/broker";

/** A page ends after this long, so that a call is answered well before it times out, however few records match. */
const SCAN_MS = 500;
/** Leaves a reply room for its framing. */
const PAGE_BYTES = 512 * 1024;

/** One page of what `pick` makes of the records. The token is the revision of the last one looked at. */
export async function readPage<Desc extends DescMessage, ItemDesc extends DescMessage>(
  records: Records<Desc>,
  filter: string,
  page: { size?: number; token?: string } | undefined,
  schema: ItemDesc,
  pick: (stored: Stored<MessageShape<Desc>>) => Promise<MessageShape<ItemDesc> | undefined>,
): Promise<{ items: MessageShape<ItemDesc>[]; nextPageToken: string }> {
  const { size, after } = parsePage(page);
  const deadline = performance.now() + SCAN_MS;
  const items: MessageShape<ItemDesc>[] = [];
  let bytes = 0;
  let last = after;
  for await (const stored of records.scan(filter, after)) {
    const item = await pick(stored);
    if (item) bytes += toBinary(schema, item).length;
    const isFull = item && items.length > 0 && (items.length >= size || bytes > PAGE_BYTES);
    if (isFull) return { items, nextPageToken: String(last) };
    if (item) items.push(item);
    last = stored.revision;
    if (performance.now() > deadline) return { items, nextPageToken: String(last) };
  }
  return { items, nextPageToken: "" };
}
