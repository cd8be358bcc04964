// A bucket's records before they are decoded, for a reader that must know the key and revision of one that cannot be.
import type { Broker } from "../broker.ts";
import { replay } from "../jetstream/read.ts";
import { getMessage } from "../jetstream/stored-message.ts";
import { streamOfBucket, subjects } from "../layout/names.ts";
import { isRemoval, type Stored } from "./records.ts";

export async function getRaw(
  broker: Broker,
  bucket: string,
  key: string,
): Promise<Stored<Uint8Array> | undefined> {
  const query = { last_by_subj: subjects.bucketKey(bucket, key) };
  const last = await getMessage(broker, streamOfBucket(bucket), query);
  return last && !isRemoval(last) ? { key, value: last.data, revision: last.sequence } : undefined;
}

/** The records whose keys match `filter`, oldest write first. One written meanwhile may come twice. */
export async function* listRaw(
  broker: Broker,
  bucket: string,
  filter: string,
  signal: AbortSignal,
): AsyncGenerator<Stored<Uint8Array>> {
  const prefix = subjects.bucketKey(bucket, "");
  const range = { stream: streamOfBucket(bucket), filter: prefix + filter };
  for await (const message of replay(broker, range, signal)) {
    if (isRemoval(message)) continue;
    yield { key: message.subject.slice(prefix.length), value: message.data, revision: message.sequence };
  }
}
