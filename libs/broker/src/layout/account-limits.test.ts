import { expect, test } from "vitest";
import { checkAccount, sizeStreams, tierOf } from "./account-limits.ts";
import { STORED_STREAMS } from "./stream-configs.ts";

const MIB = 1024 * 1024;

test("three copies count three times against flat limits, and once against their own tier", () => {
  const limits = { max_bytes_required: true, max_storage: 300 * MIB, max_memory: 30 * MIB };
  const total = (account) =>
    [...sizeStreams(tierOf(account, 3), 3, [], STORED_STREAMS).values()].reduce((a, b) => a + b) / MIB;
  expect(total({ limits })).toBeCloseTo(110);
  expect(total({ tiers: { R3: { limits } } })).toBeCloseTo(330);
  expect(() => checkAccount({ tiers: { R3: { limits } } }, 3, [], STORED_STREAMS)).toThrow(
    "no JetStream tier R1",
  );
});
