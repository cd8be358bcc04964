// Tells the refusals that only an operator can end from the trouble that passes by itself.
import { JetStreamApiError } from "@nats-io/jetstream";
import { messageOf } from "@weir/tasks";

/** The broker is reachable but Weir cannot work with it, and waiting will not help. */
export class UnusableBrokerError extends Error {}

const MORE_DISK =
  "Raise the account's max_file or the server's max_file_store. On an account that demands sizes, Weir fits its streams into max_file, so set that to what the server has.";
const MORE_MEMORY =
  "Raise the account's max_mem or the server's max_memory_store. On an account that demands sizes, Weir fits its streams into max_mem, so set that to what the server has.";

/** By the server's error code. Any other refusal, such as for want of a leader, is waited out. */
const ADVICE: ReadonlyMap<number, string> = new Map([
  [10026, "Raise the account's max_consumers."],
  [10027, "Raise the account's max_streams."],
  [10028, MORE_MEMORY],
  [10039, "Enable JetStream for the account of Weir's NATS user."],
  [10047, MORE_DISK],
  [10052, "Lift the limit that this names, in the `jetstream` block of the NATS configuration."],
  [10065, "Another stream takes Weir's subjects. Remove it, or give Weir a NATS account of its own."],
  [10074, "Set WEIR_NATS_REPLICAS to 1, or connect to a cluster."],
  [10113, "Turn off the account's max_bytes_required."],
  [10120, "Give the account a JetStream tier for the number of copies in WEIR_NATS_REPLICAS."],
  [10122, "Raise the account's disk_max_stream_bytes and memory_max_stream_bytes."],
]);

const NO_SUITABLE_PEERS = 10005;

/** What the operator has to do about a failure to list or create streams. Undefined if waiting may help. */
export function adviceFor(error: unknown): string | undefined {
  // The client wraps the answer for an account without JetStream.
  const refusal = error instanceof Error && error.cause instanceof JetStreamApiError ? error.cause : error;
  if (!(refusal instanceof JetStreamApiError)) return undefined;
  if (refusal.code !== NO_SUITABLE_PEERS) return ADVICE.get(refusal.code);
  // Too few nodes may only mean that the others are still starting.
  const reasons = messageOf(refusal);
  if (!reasons.includes("insufficient storage") || reasons.includes("peer offline")) return undefined;
  return "Raise max_file_store and max_memory_store on the nodes, or lower the account's max_file and max_mem to what they have.";
}
