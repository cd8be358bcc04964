// Ways to ask whether the broker would store a write, which leave nothing behind that a reader would see.
import { type ApiError, JetStreamApiError, PubHeaders, StorageType } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import { tierOf } from "../layout/account-limits.ts";
import { buckets, largeValueStore, streams, subjects } from "../layout/names.ts";
import { mayUse } from "../layout/permissions.ts";
import type { StoredStream } from "../layout/stream-configs.ts";
import { SHARE_FOR_TIMERS, STREAM_STORE_FAILED } from "../signals/timer-quota.ts";
import type { ProbeConnection } from "./probe-connection.ts";

const PROBE_TIMEOUT_MS = 2_000;
const ACCOUNT_FULL = 10002;
const SERVER_FULL = 10023;
/** What the broker stores beside a body: the subject, the headers and its own frame. */
const OVERHEAD_BYTES = 1024;
/** A store with this much of its limit free is not full, even if one very large write does not fit. */
const AMPLE_SHARE = 0.1;

/** Each service's NATS user may write to one of these subjects on disk. */
const DISK_PROBES = [
  subjects.bucketKey(buckets.replayCursors, "write-probe"),
  subjects.bucketKey(buckets.hookCursors, "write-probe"),
  subjects.bucketKey(buckets.endedRuns, "write-probe"),
];
const GATEWAY_DISK_PROBE = largeValueStore.chunks("write-probe");

/** Whose limit a write has met. */
export type Limit = "server" | "account" | "stream";

export function limitOf(error: unknown): Limit | undefined {
  if (!(error instanceof JetStreamApiError)) return undefined;
  if (error.code === SERVER_FULL) return "server";
  if (error.code === ACCOUNT_FULL) return "account";
  return error.code === STREAM_STORE_FAILED ? "stream" : undefined;
}

/** Sends a write that the stream of `subject` is bound to turn down. It rejects if no leader of that stream answers. */
export async function pingStream(broker: ProbeConnection, subject: string): Promise<void> {
  await send(broker, subject, { [PubHeaders.ExpectedStreamHdr]: "NO_SUCH_STREAM" });
}

/** Whether `limit` would still refuse a write of `bytes` to `stream`. */
export async function isFull(
  broker: ProbeConnection,
  limit: Limit,
  stream: StoredStream,
  bytes: number,
): Promise<boolean> {
  if (limit === "server") return isServerFull(broker, stream.storage);
  const { config, state } = await broker.jsm.streams.info(stream.name);
  if (limit === "stream") {
    const usable = config.max_bytes * (stream.name === streams.timers ? SHARE_FOR_TIMERS : 1);
    const hasAllMessages = config.max_msgs > 0 && state.messages >= config.max_msgs;
    return hasAllMessages || exceeds(state.bytes, bytes, usable);
  }
  const replicas = config.num_replicas;
  const { limits, memory, storage, copies } = tierOf(await broker.jsm.getAccountInfo(), replicas);
  const [used, most] =
    stream.storage === StorageType.Memory ? [memory, limits.max_memory] : [storage, limits.max_storage];
  // The account's usage counts every copy.
  return exceeds(used / replicas, bytes, most / copies(replicas));
}

function exceeds(used: number, bytes: number, limit: number): boolean {
  return limit >= 0 && used + Math.min(bytes + OVERHEAD_BYTES, limit * AMPLE_SHARE) > limit;
}

/** Only a real write shows this. It is an empty mark of a deleted key, and replaces the one before it. */
async function isServerFull(broker: ProbeConnection, storage: StorageType): Promise<boolean> {
  const subject =
    storage === StorageType.Memory
      ? subjects.quorumProbe
      : (DISK_PROBES.find((each) => mayUse(broker.service, "publish", each)) ?? GATEWAY_DISK_PROBE);
  const refusal = await send(broker, subject, { "KV-Operation": "DEL", "Nats-Rollup": "sub" });
  return refusal?.err_code === SERVER_FULL;
}

async function send(
  broker: ProbeConnection,
  subject: string,
  fields: Record<string, string>,
): Promise<ApiError | undefined> {
  const head = headers();
  for (const [name, value] of Object.entries(fields)) head.set(name, value);
  const reply = await broker.requests.send(subject, "", PROBE_TIMEOUT_MS, head);
  return reply.json<{ error?: ApiError }>().error;
}
