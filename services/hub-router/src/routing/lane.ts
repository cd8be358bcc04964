import { kindOf, type Packet } from "@weir/packet";
import { Lane } from "@weir/proto/weir/v1/packet_log";
import type { Settings } from "@weir/story";

const LANES = {
  audio: Lane.AUDIO,
  video: Lane.VIDEO,
  binary: Lane.BINARY,
  payload: Lane.PAYLOAD,
  control: Lane.CONTROL,
} as const;

/** The frame decides, so the JSON that an SDK sends in an envelope frame is binary. */
export function laneOf(packet: Packet): Lane {
  return LANES[packet.frame.case ?? (kindOf(packet) === "hook" ? "control" : "payload")];
}

export function cappedLanes({ lanes }: Settings): Map<Lane, { messages: number; bytes: number }> {
  const unlimited = Number.POSITIVE_INFINITY;
  return new Map(
    lanes
      .filter(({ maxMessages, maxBytes }) => maxMessages || maxBytes)
      .map(({ kind, maxMessages, maxBytes }) => [
        LANES[kind],
        { messages: maxMessages || unlimited, bytes: maxBytes || unlimited },
      ]),
  );
}
