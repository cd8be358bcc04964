import fc from "fast-check";
import { expect, test } from "vitest";
import { keyOf, parseSubjectToken, partsOfKey, subjectToken } from "./subject-token.ts";

const text = fc.oneof(
  fc.string({ unit: "binary", minLength: 1 }),
  fc.string({ unit: fc.constantFrom(..."%=.*> \t\n2E41é"), minLength: 1 }),
);

test("any text is one subject token, and comes back unchanged", () => {
  fc.assert(
    fc.property(text, (id) => {
      expect(subjectToken(id)).toMatch(/^[^\s.*>]+$/);
      expect(parseSubjectToken(subjectToken(id))).toBe(id);
    }),
    { seed: 1 },
  );
});

test("any parts make a valid key, and come back unchanged", () => {
  fc.assert(
    fc.property(fc.array(text, { minLength: 1 }), (parts) => {
      expect(keyOf(...parts)).toMatch(/^[\w=.-]+$/);
      expect(partsOfKey(keyOf(...parts))).toEqual(parts);
    }),
    { seed: 2 },
  );
});

test("an id that a subject can hold is left as typed", () => {
  expect(subjectToken("call:7/通話")).toBe("call:7/通話");
});

test.each(["%41", "50%", "%2e", "%FF", ""])("token %j has no second meaning", (token) => {
  expect(parseSubjectToken(token)).toBeUndefined();
});
