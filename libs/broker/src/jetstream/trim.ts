import type { Broker } from "../broker.ts";

/** Removes the messages of `filter` that come before sequence `before`. */
export async function trim(
  broker: Broker,
  { stream, filter }: { stream: string; filter: string },
  before: number,
): Promise<void> {
  // The broker reads "before 1" as "all".
  if (before > 1) await broker.jsm.streams.purge(stream, { filter, seq: before });
}
