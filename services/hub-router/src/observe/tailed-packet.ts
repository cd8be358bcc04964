import { isJsonObject } from "@weir/documents";
import { readEnvelope } from "@weir/packet";
import type { Json, JsonObject } from "@weir/template";
import type { PacketView } from "../routing/packet-view.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import { redactFields } from "./recorded-packet.ts";

/** A larger packet is not read, because that would hold up routing. */
const MAX_READ_BYTES = 64 * 1024;
const MAX_PAYLOAD_LENGTH = 2_048;
const MAX_METADATA_ENTRIES = 32;
const MAX_METADATA_LENGTH = 256;

/** A packet as a tail shows it: redacted like a recording, then cut short. Media bytes and inputs are left out. */
export function tailedPacket(sender: PlannedStep, view: PacketView, time: number): JsonObject {
  const { frame, metadata } = view.packet;
  const size = view.bytes.length;
  const readable = size <= MAX_READ_BYTES;
  const entries = Object.entries(metadata);
  const content: JsonObject = { metadata: Object.fromEntries(entries.slice(0, MAX_METADATA_ENTRIES)) };
  if (readable && view.content.payload) content.payload = view.content.payload;
  redactFields(content, sender.settings.recording.redactFields);

  const text = JSON.stringify(content.payload ?? null);
  const long = text.length > MAX_PAYLOAD_LENGTH;
  return {
    time: new Date(time).toISOString(),
    step: sender.id,
    kind: frame.case === undefined || (readable && readEnvelope(view.packet)) ? "data" : frame.case,
    size,
    ...content,
    metadata: shortened(content.metadata),
    ...(long && { payload: text.slice(0, MAX_PAYLOAD_LENGTH) }),
    ...((long || !readable) && { truncated: true }),
  };
}

function shortened(metadata: Json | undefined): JsonObject {
  const cut = (text: Json): string => String(text).slice(0, MAX_METADATA_LENGTH);
  const entries = isJsonObject(metadata) ? Object.entries(metadata) : [];
  return Object.fromEntries(entries.map(([key, value]) => [cut(key), cut(value)]));
}
