export interface PageOptions {
  /** By default 100; at most 1000. */
  limit?: number;
  /** The `nextPageToken` of the page before. */
  pageToken?: string;
  signal?: AbortSignal;
}

export interface Page<Item> {
  items: Item[];
  /** Undefined on the last page, which may be empty. */
  nextPageToken: string | undefined;
}
