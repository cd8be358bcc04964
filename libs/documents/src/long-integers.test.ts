import fc from "fast-check";
import { expect, test } from "vitest";
import { longIntegerIn, parseExactly, stringifyExactly, withDigitsAsText } from "./long-integers.ts";

const ID = "9123456789012345677";

test("every 64-bit and 128-bit integer is written with the digits that it was read with", () => {
  const integers = fc.oneof(fc.bigInt(-(2n ** 64n), 2n ** 64n), fc.bigInt(2n ** 100n, 2n ** 128n));
  fc.assert(
    fc.property(integers, fc.string(), (integer, text) => {
      const json = `{"a":[${JSON.stringify(`digits${text}\\`)},{"__proto__":${integer}}],"b":"${integer}"}`;
      expect(parseExactly(json)).toEqual(JSON.parse(json));
      expect(stringifyExactly(parseExactly(json))).toBe(json);
    }),
    { seed: 3, numRuns: 500 },
  );
});

test.each([
  "9007199254740992",
  "1734567890123000000",
  "1000000000000000000000",
  "0.12345678901234567",
  "1e30",
])("%s is an ordinary number", (number) =>
  expect(longIntegerIn(parseExactly(`[${number}]`))).toBeUndefined(),
);

test("a long integer is found by its path, and can be turned into text", () => {
  const value = parseExactly('{"users": [1, {"id":\n-9007199254740993}]}');
  expect(longIntegerIn(value)).toEqual({ path: ["users", 1, "id"], digits: "-9007199254740993" });
  expect(withDigitsAsText(value)).toEqual({ users: [1, { id: "-9007199254740993" }] });
});

test("a member that was replaced is written as it is now", () => {
  const value = parseExactly(`{"a":${ID},"b":${ID}}`);
  value.a = 1;
  expect(stringifyExactly({ value })).toBe(`{"value":{"a":1,"b":${ID}}}`);
});

test("an integer that stands alone, or fits no number, is read as its digits", () => {
  expect(parseExactly(ID)).toBe(ID);
  expect(parseExactly(`[${"7".repeat(400)}]`)).toEqual(["7".repeat(400)]);
});

test("deep nesting and a long string do not overflow the stack", () => {
  const deep = `${"[".repeat(50_000)}"${"\\n".repeat(1_000_000)}",${ID}${"]".repeat(50_000)}`;
  expect(longIntegerIn(parseExactly(deep)).digits).toBe(ID);
});
