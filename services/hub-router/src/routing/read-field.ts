import { isJsonObject } from "@weir/documents";
import type { Packet } from "@weir/packet";
import type { Json } from "@weir/template";
import type { PacketView } from "./packet-view.ts";

/**
 * The text of one field of a packet, as settings name it: `metadata.<key>` or a bare key,
 * `payload.<path>`, `inputs.<path>`, `envelope.stream_id`, `.sequence` or `.partition`, or a field of its frame such as
 * `audio.timestamp_ms`.
 */
export function readField(view: PacketView, name: string): string {
  const [root, ...path] = name.trim().split(".");
  if (root === "payload" || root === "inputs") return textOf(path.reduce(child, view.content[root])).trim();
  const { metadata, envelope, frame } = view.packet;
  if (root === "envelope") {
    const { streamId = "", sequence = 0n, partition = "" } = envelope ?? {};
    return textOf(
      child({ stream_id: streamId, sequence: sequence ? String(sequence) : "", partition }, path.join(".")),
    ).trim();
  }
  // Upstream cuts a key at its first dot. The whole key is tried first, since many keys have dots.
  const parts = root === "metadata" ? path : [root, ...path];
  const whole = child(metadata, parts.join(".")) ?? frameField(frame, root, path.join("."));
  return textOf(whole ?? child(metadata, parts[0] ?? "")).trim();
}

/** By its name in the proto or in JSON. Undefined if the packet has another kind of frame, or the field holds bytes. */
function frameField(frame: Packet["frame"], kind: string | undefined, name: string): string | undefined {
  if (!frame.case || frame.case !== kind) return undefined;
  const key = name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  const value: unknown = Object.entries(frame.value).find(([each]) => each === key)?.[1];
  return value === undefined || value instanceof Uint8Array ? undefined : String(value);
}

function child(parent: Json | undefined, key: string): Json | undefined {
  if (Array.isArray(parent)) return /^\d+$/.test(key) ? parent[Number(key)] : undefined;
  return isJsonObject(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

function textOf(value: Json | undefined): string {
  if (value === undefined || value === null) return "";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}
