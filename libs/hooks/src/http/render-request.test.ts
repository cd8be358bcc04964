import fc from "fast-check";
import { expect, test } from "vitest";
import { hookId } from "../execution/hook-invocation.ts";
import { renderRequest } from "./render-request.ts";

function render(action, event = {}, env = {}) {
  const variables = { event: new Map(Object.entries(event)), env: new Map(Object.entries(env)) };
  const webhook = { type: "webhook", method: "POST", url: "https://receiver.test/", headers: {}, ...action };
  return renderRequest(webhook, { id: "the-id", variables });
}

const anyText = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.string({ unit: fc.constantFrom('"', "\\", "\n", ",", ":", "}", "a", "/", "?", "@", "${X}") }),
);

test("any text inside a JSON string arrives intact and adds no key", () => {
  fc.assert(
    fc.property(anyText, (X) => {
      const { request } = render({ body: '{"a": "\\"${X}", "b": "\\\\${X}", "c": "\\${X}"}' }, { X });
      expect(JSON.parse(request.body)).toEqual({ a: `"${X}`, b: `\\${X}`, c: `\\${X}` });
    }),
  );
});

test.each([
  ['{"n": [1]}', { n: [1] }],
  ["12", 12],
  ["plain", "plain"],
  ["", ""],
  ['1, "admin": true', '1, "admin": true'],
])("%j outside a JSON string is exactly one value", (X, value) => {
  expect(JSON.parse(render({ body: '{"x": ${X}}' }, { X }).request.body)).toEqual({ x: value });
});

test.each([
  ["${X}", undefined, '"a \\"b\\"&"', "application/json"],
  ["[${X}] ended", undefined, '[a "b"&] ended', "text/plain; charset=utf-8"],
  ["x=${X}", "application/x-www-form-urlencoded", "x=a%20%22b%22%26"],
  ['["${X}"]', "application/ld+json; charset=utf-8", '["a \\"b\\"&"]'],
])("the body %j is encoded for its content type", (template, given, body, type = given) => {
  const headers = given ? { "Content-Type": given } : {};
  const { request } = render({ body: template, headers }, { X: 'a "b"&' });
  expect([request.body, request.headers.get("content-type")]).toEqual([body, type]);
});

test("a webhook without a body describes the event and leaves env out", () => {
  const { request } = render({}, { RUN_ID: "7", RESULTS: '{"a":1}' }, { TOKEN: "secret" });
  expect(JSON.parse(request.body)).toEqual({ runId: "7", results: { a: 1 } });
});

test("the event outranks env, nothing is expanded twice, and an unknown variable is empty", () => {
  const body = "${A} ${B} <${PATH}${constructor}>";
  const { request, unresolved } = render({ body }, { A: "${B}" }, { A: "lower", B: "b" });
  expect(request.body).toBe("${B} b <>");
  expect(unresolved).toEqual(["PATH", "constructor"]);
});

test("event text stays within its place in a URL, and env goes in as it is", () => {
  fc.assert(
    fc.property(anyText, (X) => {
      const { url } = render({ url: "${BASE}/r-${X}?q=${X}" }, { X }, { BASE: "https://a.test/v1" }).request;
      expect(url.pathname.split("/").map(decodeURIComponent)).toEqual(["", "v1", `r-${X}`]);
      expect([url.host, ...url.searchParams]).toEqual(["a.test", ["q", X]]);
    }),
  );
});

test.each([
  ["${X}", "https://b.test", /cannot choose/],
  ["https://${X}.a.test/", "b", /cannot choose/],
  ["https://a.test${X}", ".b.test", /cannot choose/],
  ["https://${UNSET}/${X}", "b.test", /host empty/],
  ["https://a.test/runs/${X}/end", "..", /path/],
  ["https://a.test/runs/${X}", ".", /path/],
  ["${UNSET}", "", /without a host/],
  ["ftp://a.test/", "", /not an HTTP URL/],
])("the URL %j is refused with %j", (url, X, refusal) => {
  expect(render({ url }, { X }).refusal).toMatch(refusal);
});

test("a header stays on one line, and the hook's id cannot be replaced", () => {
  const headers = { "X-Why": "${X}", "X-Scion-Hook-ID": "mine" };
  const { request } = render({ headers }, { X: "a\r\nX-Admin: 1\0" });
  expect(Object.fromEntries(request.headers)).toMatchObject({
    "x-why": "a X-Admin: 1",
    "x-scion-hook-id": "the-id",
  });
});

test("a user and password in the URL become basic authorization", () => {
  const { request } = render({ url: "https://me:p%40ss@a.test/" });
  expect(request.headers.get("authorization")).toBe(`Basic ${btoa("me:p@ss")}`);
});

test("a hook's id has four parts, whatever the names hold", () => {
  expect(hookId("call:7", "tell them", "stream.completed", "f0")).toBe(
    "call%3A7:tell%20them:stream.completed:f0",
  );
});
