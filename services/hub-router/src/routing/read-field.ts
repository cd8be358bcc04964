import { isJsonObject } from "@weir/documents";
import type { Json } from "@weir/template";
import type { PacketView } from "./packet-view.ts";

/**
 * The text of one field of a packet, as settings name it: `metadata.<key>` or a bare key,
 * `payload.<path>`, `inputs.<path>`, or `envelope.stream_id`, `.sequence` or `.partition`.
 */
export function readField(view: PacketView, name: string): string {
  const [root, ...path] = name.trim().split(".");
  if (root === "payload" || root === "inputs") return textOf(path.reduce(child, view.content[root])).trim();
  const { metadata, envelope } = view.packet;
  if (root === "envelope") {
    const { streamId = "", sequence = 0n, partition = "" } = envelope ?? {};
    return textOf(
      child({ stream_id: streamId, sequence: sequence ? String(sequence) : "", partition }, path.join(".")),
    ).trim();
  }
  // Upstream cuts a key at its first dot. The whole key is tried first, since many keys have dots.
  const parts = root === "metadata" ? path : [root, ...path];
  return textOf(child(metadata, parts.join(".")) ?? child(metadata, parts[0] ?? "")).trim();
}

function child(parent: Json | undefined, key: string): Json | undefined {
  if (Array.isArray(parent)) return /^\d+$/.test(key) ? parent[Number(key)] : undefined;
  return isJsonObject(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

function textOf(value: Json | undefined): string {
  if (value === undefined || value === null) return "";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}
