import type { Connection } from "../connection.ts";
import { WeirError } from "../weir-error.ts";
import type { Page, PageOptions } from "./page.ts";

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;

type Fetch<Item> = (
  page: { size: number; token: string },
  call: { signal: AbortSignal },
) => Promise<{ items: Item[]; nextPageToken: string }>;

/** The server bounds the work of one call, so filling a page may take several. */
export async function readPage<Item>(
  connection: Connection,
  { limit = DEFAULT_LIMIT, pageToken = "", signal }: PageOptions,
  fetch: Fetch<Item>,
): Promise<Page<Item>> {
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_LIMIT)
    throw new WeirError("invalid_argument", `The limit is ${limit}; it must be from 1 to ${MAX_LIMIT}.`);
  const items: Item[] = [];
  let token = pageToken;
  do {
    const part = await connection.request(
      (call) => fetch({ size: limit - items.length, token }, call),
      signal,
    );
    items.push(...part.items);
    token = part.nextPageToken;
  } while (token && items.length < limit);
  return { items, nextPageToken: token || undefined };
}
