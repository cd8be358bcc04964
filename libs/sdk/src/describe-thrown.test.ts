import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { describeThrown } from "./describe-thrown.ts";

const circle = new Error("again");
circle.cause = circle;
const revoked = Proxy.revocable({}, {});
revoked.revoke();

test.each([
  ["an Error", new Error("no"), "no"],
  [
    "a cause",
    new Error("fetch failed", { cause: new Error("reset", { cause: "by peer" }) }),
    "fetch failed: reset: by peer",
  ],
  [
    "a cause that is quoted",
    new Error("cannot read: gone", { cause: new Error("gone") }),
    "cannot read: gone",
  ],
  ["a circle of causes", circle, "again"],
  ["an AggregateError", new AggregateError([new Error("a"), new TypeError("b")]), "AggregateError: a; b"],
  [
    "an API's error",
    { status: 429, message: "slow down", headers: { key: "secret" } },
    "slow down (status 429)",
  ],
  ["an API's details", { message: "bad", details: "no card" }, "bad (details 'no card')"],
  ["an object", { error: { reason: "quota" } }, "{ error: { reason: 'quota' } }"],
  ["an object without a prototype", Object.create(null), "[Object: null prototype] {}"],
  [
    "an Error without a message",
    Object.assign(new Error(), { code: "E42", message: undefined }),
    "Error (code 'E42')",
  ],
  ["an Error whose message is an object", Object.assign(new Error(), { message: { a: 1 } }), "{ a: 1 }"],
  ["an Error of another realm", runInNewContext('new Error("far")'), "far"],
  ["an empty string", "", '""'],
  ["undefined", undefined, "undefined"],
  ["a symbol", Symbol("odd"), "Symbol(odd)"],
  ["a value that cannot be read", revoked.proxy, "a value that cannot be read was thrown"],
])("%s keeps its reason", (_, thrown, message) => {
  expect(describeThrown(thrown).message).toBe(message);
});

test("the stack goes on with those of the causes, within bounds", () => {
  const { stack } = describeThrown(new Error("outer", { cause: new Error("inner") }));
  expect(stack).toMatch(
    /^Error: outer\n\s+at .*describe-thrown\.test\.ts[\s\S]*\nCaused by: Error: inner\n\s+at /,
  );
  const huge = describeThrown(new Error("x".repeat(100_000)));
  expect([huge.message.length, huge.stack.length]).toEqual([2_000, 8_000]);
});
