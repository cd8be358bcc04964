import { check } from "@weir/documents";
import { expect, test } from "vitest";
import { STORY_EVENTS } from "./hook.ts";
import { envSchema, hooksSchema } from "./hook-schema.ts";

const action = { type: "webhook", url: "https://example.com/hook" };
const hook = { name: "notify", on: ["storyrun.finished"], action };
const read = (...hooks) => check(hooksSchema(STORY_EVENTS), { value: hooks });

test("a hook logs its failure and times out after ten seconds, unless it says otherwise", () => {
  expect(read(hook).value).toMatchObject([
    { ...hook, action: { ...action, headers: {} }, onError: "log", timeoutMs: 10_000 },
  ]);
  expect(read({ ...hook, on_error: "retry", timeout: "2m" }).value).toMatchObject([
    { onError: "retry", timeoutMs: 120_000 },
  ]);
});

test("one event needs no list, and an event listed twice counts once", () => {
  expect(read({ ...hook, on: "storyrun.ready" }).value[0].on).toEqual(["storyrun.ready"]);
  expect(read({ ...hook, on: ["storyrun.ready", "storyrun.ready"] }).value[0].on).toEqual(["storyrun.ready"]);
});

test.each(["${URL}", "${BASE}/done", "http://${HOST}:${PORT}/done"])("the URL may be %s", (url) => {
  expect(read({ ...hook, action: { ...action, url } }).ok).toBe(true);
});

test.each([
  [{ on: [] }, "must name an event"],
  [{ on: ["stream.completed"] }, "Use one of: steprun.ready, storyrun.ready, storyrun.finished"],
  [{ action: { type: "script", command: ["true"] } }, "only an agent's hooks"],
  [{ action: { url: action.url } }, "Use one of: http, webhook, signal"],
  [{ action: { type: "webhook" } }, "url: this field is required"],
  [{ action: { ...action, method: "PUT" } }, "always a POST"],
  [{ action: { ...action, headers: { "X Y": "z" } } }, "not a header name"],
  [{ action: { ...action, headers: { X: "a\nb" } } }, "line break"],
  [{ on_error: "fail" }, "Use log or retry"],
  [{ onError: "retry" }, 'Did you mean "on_error"?'],
  [{ timeout: "121s" }, "at most 120s"],
  [{ timeout: "0s" }, "longer than zero"],
  [{ timeout: 10 }, "has no unit"],
  [{ blocking: true }, "cannot hold up a run"],
])("%j is refused with its cause", (change, message) => {
  expect(read({ ...hook, ...change }).findings).toMatchObject([
    { message: expect.stringContaining(message) },
  ]);
});

test("a refused URL is not quoted back", () => {
  const { findings } = read({ ...hook, action: { ...action, url: "example.com/canary" } });
  expect(findings[0].message).toContain("not an HTTP URL");
  expect(findings[0].message).not.toContain("canary");
});

test("two hooks cannot share a name", () => {
  expect(read(hook, hook).findings).toMatchObject([{ path: [1, "name"] }]);
});

test("env values become text, and env names must be usable in ${VAR}", () => {
  expect(check(envSchema, { value: { PORT: 8080 } }).value).toEqual({ PORT: "8080" });
  expect(check(envSchema, { value: { "MY-URL": "x" } }).findings[0].message).toContain("not a variable name");
});
