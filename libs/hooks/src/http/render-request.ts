import { unescape as percentDecode } from "node:querystring";
import type { RequestAction } from "../definition/hook.ts";
import type { HookInvocation } from "../execution/hook-invocation.ts";
import { templatesOf } from "../variables/used-variables.ts";
import { expand, join, unresolvedNames } from "../variables/variables.ts";
import { describeEvent, guessContentType, JSON_TYPE, renderBody } from "./render-body.ts";
import { renderUrl } from "./render-url.ts";

const TRACEPARENT = /^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;

/** Any part of it may be a secret, so it is never logged or stored. */
export interface HookRequest {
  method: string;
  url: URL;
  /** By lower-case name. */
  headers: ReadonlyMap<string, string>;
  body?: string;
}

export type Rendering = {
  /** The variables that had no value and were left empty. */
  unresolved: string[];
} & ({ request: HookRequest } | { refusal: string });

export function renderRequest(action: RequestAction, invocation: HookInvocation): Rendering {
  const { variables } = invocation;
  const unresolved = unresolvedNames(templatesOf(action), variables);
  const url = renderUrl(expand(action.url, variables));
  if (typeof url === "string") return { unresolved, refusal: url };

  const { headers, body } = renderContent(action, invocation);
  if ((url.username || url.password) && !headers.has("authorization"))
    headers.set("authorization", basicAuthorization(url));
  return { unresolved, request: { method: action.method, url, headers, body } };
}

/** The headers and the body, before credentials are added. */
export function renderContent(
  action: RequestAction,
  { id, variables, traceparent }: HookInvocation,
): { headers: Map<string, string>; body?: string } {
  const headers = new Map([["user-agent", "weir"]]);
  if (traceparent && TRACEPARENT.test(traceparent)) headers.set("traceparent", traceparent);
  for (const [name, template] of Object.entries(action.headers)) {
    headers.set(name.toLowerCase(), oneLine(join(expand(template, variables))));
  }
  headers.set("x-scion-hook-id", id);
  // Only the sender knows the length of a body with variables in it.
  headers.delete("content-length");
  if (action.type === "http" && action.body === undefined) return { headers };

  const pieces = action.body === undefined ? undefined : expand(action.body, variables);
  const contentType = headers.get("content-type") ?? (pieces ? guessContentType(pieces) : JSON_TYPE);
  headers.set("content-type", contentType);
  return { headers, body: pieces ? renderBody(pieces, contentType) : describeEvent(variables) };
}

export function oneLine(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ").trim();
}

function basicAuthorization({ username, password }: URL): string {
  return `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString("base64")}`;
}
