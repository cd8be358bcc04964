import { metadataKeys } from "@weir/packet";
import type { PacketView } from "../routing/packet-view.ts";
import { readField } from "../routing/read-field.ts";

/** When a packet's content happened, in Unix milliseconds: from the field `source`, else from its frame or its envelope. */
export function eventTimeOf(view: PacketView, source: string | undefined): number | undefined {
  const { frame, metadata } = view.packet;
  const text = source
    ? readField(view, source)
    : String(frame.value?.timestampMs || (metadata[metadataKeys.timestampMs] ?? ""));
  const time = /^\d+(\.\d+)?$/.test(text) ? Number(text) : Date.parse(text);
  return time > 0 ? time : undefined;
}
