import { encodePacket } from "@weir/packet";
import { expect, test } from "vitest";
import { PacketView } from "../routing/packet-view.ts";
import { eventTimeOf } from "./event-time.ts";

test.each([
  ["audio", "audio.timestamp_ms", 1_500],
  ["video", "video.timestampMs", 1_500],
  ["binary", "binary.timestamp_ms", 1_500],
  ["video", "audio.timestamp_ms", undefined],
  ["audio", "audio.pcm", undefined],
  ["audio", "metadata.bubu.envelope.timestamp_ms", 700],
])("the event time of %s from %s is %s", (kind, source, time) => {
  const frame = { case: kind, value: { timestampMs: 1_500n, pcm: Uint8Array.of(1) } };
  const view = new PacketView(encodePacket({ frame, metadata: { "bubu.envelope.timestamp_ms": "700" } }));
  expect(eventTimeOf(view, source)).toBe(time);
});
