import fc from "fast-check";
import { expect, test } from "vitest";
import { MIN_PULL_BYTES, PullBudget } from "./pull-budget.ts";

const MIB = 1024 * 1024;

test("waiting requests stay inside the budget in any order of arrival, and each gets the minimum", () => {
  const moves = fc.array(fc.option(fc.integer({ min: MIN_PULL_BYTES, max: 2 * MIB })), {
    maxLength: 400,
    size: "max",
  });
  fc.assert(
    fc.property(moves, (wishes) => {
      const budget = new PullBudget(MIB);
      const held = [];
      for (const wanted of wishes) {
        if (wanted !== null) held.push(budget.reserve(wanted));
        else if (held.length > 0) budget.release(held.shift());
        expect(held.reduce((sum, bytes) => sum + bytes - MIN_PULL_BYTES, 0)).toBeLessThanOrEqual(16 * MIB);
        expect(held.at(-1) ?? MIN_PULL_BYTES).toBeGreaterThanOrEqual(MIN_PULL_BYTES);
      }
      for (const bytes of held) budget.release(bytes);
      expect(budget.reserve(2 * MIB)).toBe(2 * MIB);
    }),
    { seed: 1, numRuns: 20 },
  );
});

test("a fetch has room for the largest message, whatever the broker's max_payload", () => {
  for (const maxPayload of [20_000, MIB, 8 * MIB])
    expect(new PullBudget(maxPayload).fullBytes).toBeGreaterThan(maxPayload + 8 * 1024);
});
