import { fnv1a } from "@weir/broker";
import type { Settings } from "@weir/story";
import type { PacketView } from "./packet-view.ts";
import { readField } from "./read-field.ts";

const DEFAULT_KEYS = ["partition_key", "partition-key", "bubu.partition_key", "bubu.partition"];
const MAX_PARTITION_BYTES = 128;

/** A packet's partition at a step with these settings. Empty leaves the sender's in place. */
export function partitionOf({ partitioning, delivery }: Settings, view: PacketView): string {
  const { mode, key, partitions, sticky } = partitioning;
  if (mode === "none" && delivery.ordering !== "per_partition") return "";
  const existing = view.packet.envelope?.partition ?? "";
  if (mode === "none" || (existing && (sticky || mode === "preserve"))) return existing;

  const value = key
    ? readField(view, key)
    : DEFAULT_KEYS.map((each) => view.packet.metadata[each]?.trim()).find(Boolean);
  if (!value) return existing;
  if (mode === "preserve" && Buffer.byteLength(value) <= MAX_PARTITION_BYTES) return value;
  const hash = fnv1a(value);
  return mode === "hash" && partitions ? `p${hash % partitions}` : `h${hash.toString(16)}`;
}
