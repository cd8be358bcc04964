export const PAGE_SIZE = 25;
/** Bounds the work of one refresh when a search matches little. */
const MOST_READS = 10;
const SEARCH_READ_SIZE = 100;

export interface Page<T> {
  items: T[];
  /** Empty at the end. */
  next: string;
}

export type ReadPage<T> = (page: { token: string; size: number }) => Promise<Page<T>>;

/** Reads on from `token` until a page is full. The server's pages may be short, and few listings search. */
export async function fillPage<T>(
  read: ReadPage<T>,
  token: string,
  keeps?: (item: T) => boolean,
): Promise<Page<T>> {
  const items: T[] = [];
  let next = token;
  for (let reads = 0; reads < MOST_READS && items.length < PAGE_SIZE; reads++) {
    const page = await read({ token: next, size: keeps ? SEARCH_READ_SIZE : PAGE_SIZE - items.length });
    items.push(...(keeps ? page.items.filter(keeps) : page.items));
    next = page.next;
    if (!next) break;
  }
  return { items, next };
}
