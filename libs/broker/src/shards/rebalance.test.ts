import fc from "fast-check";
import { expect, test } from "vitest";
import { rebalance } from "./rebalance.ts";

test("members come and go, no living one is robbed, and the spread ends even", () => {
  const membership = fc.uniqueArray(fc.constantFrom(..."abcdefg"), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(membership, { minLength: 1 }), (generations) => {
      let table = { members: [], owners: [] };
      for (const living of generations) {
        for (const me of [...living, ...living, ...living]) {
          const next = rebalance(table, me, new Set(table.members.filter((each) => !living.includes(each))));
          table.owners.forEach((owner, shard) => {
            if (owner !== me && living.includes(owner)) expect(next.owners[shard]).toBe(owner);
          });
          table = next;
        }
        const shares = living.map((me) => table.owners.filter((owner) => owner === me).length);
        expect(shares.reduce((a, b) => a + b)).toBe(16);
        expect(Math.max(...shares) - Math.min(...shares)).toBeLessThanOrEqual(1);
      }
    }),
    { seed: 3 },
  );
});
