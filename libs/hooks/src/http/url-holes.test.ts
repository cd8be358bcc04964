import { expect, test } from "vitest";
import { dryRun } from "../execution/dry-run.ts";
import { renderRequest } from "./render-request.ts";

const mapOf = (values = {}) => new Map(Object.entries(values));
const actionOf = (url) => ({ type: "http", method: "DELETE", url, headers: {}, auth: { type: "none" } });

/** The URL that is called, or the refusal, which a dry run must give too. */
function aim(url, { event, env, response }) {
  const responses = mapOf(response === undefined ? {} : { HOOK_UP_RESPONSE: response });
  const invocation = { id: "id", variables: { event: mapOf(event), env: mapOf(env), responses } };
  const { request, refusal } = renderRequest(actionOf(url), invocation);
  expect(dryRun({ action: actionOf(url) }, invocation).refusal).toBe(refusal);
  return refusal ?? request.url.href;
}

test.each([
  [undefined, "no response to that hook is kept: it may have failed, or not have run"],
  ["", "the response was empty, or its body could not be read"],
  ["<html>", "the response is not JSON"],
  ['{"name": "a"}', "the response has no such field"],
  ['{"id": null}', "that field of the response is null"],
  ['{"id": "caf\uFFFD"}', "that field of the response is not UTF-8"],
  ['{"id": ""}', "its value is blank"],
  ['{"id": " \\n"}', "its value is blank"],
  ['{"id": "a", "spec": "'.padEnd(65_536, "x"), "the response is too long to be read for variables"],
])("response %# gives no id, so the collection is not deleted", (response, reason) => {
  expect(aim("https://a.test/agents/${HOOK_up_RESPONSE.id}", { response })).toContain(
    `\${HOOK_up_RESPONSE.id} leaves a segment of the URL's path empty, because ${reason}`,
  );
});

test.each([
  ["https://a.test/${X}/b", undefined, /path empty, because it is not set/],
  ["https://a.test/a/${X}?q=1", "", /path empty, because its value is blank/],
  ["https://a.test/a/${X}${X}#b", "", /path empty/],
  ["https://a.test\\a\\${X}", "", /path empty/],
  ["https://a.test/a/${X}", "/", /path empty/],
  ["${BASE}${X}", "", /path empty/],
  ["https://a.test/a/${X}", "..", /"\.\."/],
  ["https://a.test/a/${X}", "%2E", /"\.\."/],
  ["https://a.test/a/${X}", ".\n.", /"\.\."/],
  ["https://a.test/a/${X}", "b/..", /"\.\."/],
  ["https://a.test/a/.${X}", "", /"\.\."/],
  ["https://a.test/a/${X}.${X}/b", undefined, /"\.\."/],
  ["https://${X}/agents", undefined, /leaves the URL's host empty, because it is not set/],
  ["https://me:pw@${X}:8443/agents", "", /host empty/],
  ["https://api.${X}/agents", "", /a part of the URL's host empty/],
  ["${X}/agents", "https://", /host empty/],
  ["${X}/agents", undefined, /without a host, because it is not set/],
])("%j is refused by name when env gives %j", (url, X, refusal) => {
  const said = aim(url, { env: { BASE: "https://a.test/agents/", ...(X !== undefined && { X }) } });
  expect(said).toMatch(refusal);
  expect(said).toMatch(/^\$\{X\} /);
});

test.each([
  ["https://a.test/agents/", "", "https://a.test/agents/"],
  ["https://a.test/a/../b-${X}", "", "https://a.test/b-"],
  ["https://a.test/a/?${X}&q=/${X}/", "", "https://a.test/a/?&q=//"],
  ["https://a.test${X}/a${X}", "", "https://a.test/a"],
  ["https://a.test/a${X}", "/", "https://a.test/a/"],
  ["https://a.test/${X}/", "...", "https://a.test/.../"],
  ["${X}", "https://a.test./v1/", "https://a.test./v1/"],
  ["${X}/a", "https://[fd12::1]:81/", "https://[fd12::1]:81//a"],
])("%j is called as it is written when env gives %j", (url, X, called) => {
  expect(aim(url, { env: { X } })).toBe(called);
});

test("a dry run shows a mask, and no gap, for a field of a masked response", () => {
  const responses = mapOf({ HOOK_UP_RESPONSE: '{"id": "canary"}' });
  const variables = { event: mapOf(), env: mapOf(), responses, secrets: new Set(responses.keys()) };
  const action = actionOf("https://a.test/agents/${HOOK_up_RESPONSE.id}");
  expect(dryRun({ action }, { id: "id", variables }).text).toMatch(
    /^DELETE https:\/\/a.test\/agents\/\*\*\*\n/,
  );
});
