import { parseExactly } from "@weir/documents/long-integers";
import { expect, test } from "vitest";
import { decodeMessage } from "./engram/messages/decode.ts";
import { encodeMessage } from "./engram/messages/encode.ts";
import { streamStep } from "./index.ts";
import { jsonTextOf } from "./json-text.ts";
import { runStep } from "./testing/index.ts";

const ID = "9123456789012345677";

test.each([
  [new Map([["tea", 2]]), "of type Map. Convert it with Object.fromEntries."],
  [
    new (class {
      #n = 1;
      get n() {
        return this.#n;
      }
    })(),
    "an instance with getters and no fields",
  ],
  [new Set([1]), "of type Set"],
  [Promise.resolve(1), "of type Promise. Await it first."],
  [new TypeError("no"), "of type Error"],
  [new Float32Array(2), "of type Float32Array"],
  [new ArrayBuffer(2), "of type ArrayBuffer"],
  [/a/, "of type RegExp"],
  [Number.NaN, "NaN"],
  [Number.NEGATIVE_INFINITY, "-Infinity"],
  [new Date(Number.NaN), "an invalid Date"],
  [1n, "a BigInt"],
  [undefined, "undefined"],
  [() => 1, "a function"],
  [{ toJSON: () => new Map() }, "of type Map"],
])("%o is refused with its path", (value, found) => {
  const payload = { cart: [value] };
  const refusal = expect.objectContaining({
    code: "invalid_argument",
    message: expect.stringContaining(`.cart[0] is ${found}`),
  });
  expect(() => jsonTextOf("payload", payload)).toThrow(refusal);
  expect(() => encodeMessage({ payload }, "s")).toThrow(refusal);
  expect(() => encodeMessage({ inputs: payload }, "s")).toThrow(refusal);
});

test("whatever has toJSON passes, as do instances and absent properties", () => {
  const value = {
    at: new Date(0),
    url: new URL("http://a.test/"),
    bytes: Buffer.of(1),
    tags: Object.assign(new Set(["a"]), { toJSON: () => ["a"] }),
    point: new (class {
      x = 1;
    })(),
    bare: Object.create(null),
    absent: undefined,
  };
  expect(jsonTextOf("payload", value)).toBe(JSON.stringify(value));
});

test("a cycle, and metadata that is no plain object, are refused", () => {
  const cycle = { name: "BigInt" };
  cycle.self = cycle;
  expect(() => jsonTextOf("payload", cycle)).toThrow("circular");
  expect(() => encodeMessage({ payload: {}, metadata: new Map([["a", "b"]]) }, "s")).toThrow("of type Map");
});

test("a step reads a payload's exact text, and a payload that it passes on keeps its digits", async () => {
  const step = streamStep({
    name: "s",
    stream: "q",
    signals: ["x"],
    async run(ctx) {
      if (!ctx.signal) return;
      await ctx.setResult(ctx.signal.payloadJson);
      await ctx.send("a", { payload: { order: ctx.signal.payload } });
    },
  });
  const warning = new Promise((resolve) => process.once("warning", resolve));
  const { result, sends } = await runStep(step, [{ type: "x", payloadJson: `{"id": ${ID}}` }]);
  expect(result).toBe(`{"id": ${ID}}`);
  expect(jsonTextOf("payload", sends[0].message.payload)).toBe(`{"order":{"id":${ID}}}`);
  expect((await warning).message).toContain(`payload.id is ${ID}`);
});

test("beside a frame, where no envelope can carry it, a long integer travels as a string", () => {
  const message = { payload: parseExactly(`{"id":${ID}}`), binary: { payload: Uint8Array.of(1) } };
  expect(decodeMessage(encodeMessage(message, "s")[0]).payloadJson).toBe(`{"id":"${ID}"}`);
});

test("an instance whose fields are its data passes, also if its class has a tag", () => {
  class Money {
    euros = 4;
    get [Symbol.toStringTag]() {
      return "Money";
    }
  }
  expect(jsonTextOf("payload", [new Money(), new (class {})(), Object.create(null)])).toBe(
    '[{"euros":4},{},{}]',
  );
});
