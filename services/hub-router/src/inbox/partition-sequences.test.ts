import { create } from "@bufbuild/protobuf";
import { InboxCursorSchema } from "@weir/proto/weir/v1/packet_log";
import fc from "fast-check";
import { expect, test } from "vitest";
import { nextInPartition } from "./partition-sequences.ts";

test("a partition's sequence always rises, also after it was forgotten", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(400), { minLength: 1_000, maxLength: 1_500 }), (partitions) => {
      const cursor = create(InboxCursorSchema);
      const last = new Map();
      const reused = partitions.filter((partition) => {
        const before = last.get(partition) ?? 0n;
        last.set(partition, nextInPartition(cursor, String(partition)));
        return last.get(partition) <= before;
      });
      expect(reused).toEqual([]);
      expect(cursor.partitions.length).toBeLessThanOrEqual(256);
    }),
    { seed: 4, numRuns: 10 },
  );
});
