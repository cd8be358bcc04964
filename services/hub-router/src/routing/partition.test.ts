import { encodePacket } from "@weir/packet";
import { expect, test } from "vitest";
import { PacketView } from "./packet-view.ts";
import { partitionOf } from "./partition.ts";

const packet = {
  metadata: { user: " a ", "bubu.partition": "foobar", long: "x".repeat(129) },
  payload: { user: { id: 7 } },
  inputs: { room: "r" },
};

// FNV-1a of "a" is e40c292c, and of "foobar" bf9cf968: two of the algorithm's published test vectors.
test.each([
  [{ mode: "hash", key: "metadata.user" }, "", "he40c292c"],
  [{ mode: "hash", key: "user.ignored", partitions: 7 }, "old", `p${0xe40c292c % 7}`],
  [{ mode: "hash" }, "", "hbf9cf968"],
  [{ mode: "hash", key: "metadata.bubu.partition" }, "", "hbf9cf968"],
  [{ mode: "hash", key: "user", sticky: true }, "old", "old"],
  [{ mode: "hash", key: "constructor" }, "old", "old"],
  [{ mode: "preserve", key: "user" }, "old", "old"],
  [{ mode: "preserve", key: "payload.user.id" }, "", "7"],
  [{ mode: "preserve", key: "inputs.room" }, "", "r"],
  [{ mode: "preserve", key: "envelope.stream_id" }, "", "s"],
  [{ mode: "preserve", key: "long" }, "", expect.stringMatching(/^h[\da-f]{1,8}$/)],
])("%j on a packet in partition %j gives %j", (partitioning, partition, expected) => {
  const view = new PacketView(encodePacket({ ...packet, envelope: { streamId: "s", partition } }));
  expect(partitionOf({ partitioning, delivery: {} }, view)).toEqual(expected);
});
