import fc from "fast-check";
import { expect, test } from "vitest";
import { ByteParts } from "./byte-parts.ts";

test("parts come out whole and in order, round after round", () => {
  const round = fc.array(fc.uint8Array({ maxLength: 3 }), { maxLength: 900, size: "max" });
  fc.assert(
    fc.property(fc.array(round, { maxLength: 3 }), (rounds) => {
      const parts = new ByteParts();
      for (const added of rounds) {
        for (const part of added) parts.add(part);
        expect(Buffer.compare(parts.take(), Buffer.concat(added))).toBe(0);
      }
    }),
    { seed: 13, numRuns: 20 },
  );
});

test("a part that was joined to others is let go", () => {
  const parts = new ByteParts();
  const first = Uint8Array.of(1);
  parts.add(first);
  for (let count = 0; count < 300; count++) parts.add(Uint8Array.of(2));
  first[0] = 9;
  expect(parts.take()[0]).toBe(1);
});
