import fc from "fast-check";
import { expect, test } from "vitest";
import { parseSubjectToken, subjectToken } from "../layout/subject-token.ts";
import { PieceJoiner, piecesOf } from "./pieces.ts";

const RUNS = { seed: 1, numRuns: 300 };
const hex = (bytes) => Buffer.from(bytes).toString("hex");

test("the pieces of several writers, interleaved and repeated, give each record once", () => {
  const records = fc.array(fc.uint8Array({ minLength: 4, maxLength: 20 }), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(records, fc.infiniteStream(fc.tuple(fc.nat(), fc.boolean())), (written, turns) => {
      let writers = written.map((record) => piecesOf(record, 3));
      const joiner = new PieceJoiner();
      const joined = [];
      for (let sequence = 1; writers.length > 0; writers = writers.filter((left) => left.length > 0)) {
        const [turn, repeated] = turns.next().value;
        const piece = writers[turn % writers.length].shift();
        for (const each of repeated ? [piece, piece] : [piece])
          joined.push(joiner.add({ ...each, sequence: sequence++, time: 0 }));
      }
      expect(
        joined
          .filter(Boolean)
          .map(({ data }) => hex(data))
          .sort(),
      ).toEqual(written.map(hex).sort());
      expect(joiner.oldestNeeded(0)).toBe(Number.POSITIVE_INFINITY);
    }),
    RUNS,
  );
});

test("any token that a publisher types is refused, or is the one spelling of its text", () => {
  const tokens = fc.string({
    unit: fc.constantFrom("%", "%2E", "%2e", "%25", "%41", "%C2", "%A0", "%FF", "a", "é", "*"),
  });
  fc.assert(
    fc.property(tokens, (token) => {
      const text = parseSubjectToken(token);
      if (text !== undefined) expect(subjectToken(text)).toBe(token);
    }),
    RUNS,
  );
});
