import { messageId } from "../auth/webhook-signature.ts";
import type { Hook, HookAction, RequestAction } from "../definition/hook.ts";
import { renderContent, renderRequest } from "../http/render-request.ts";
import { parseUrl } from "../http/render-url.ts";
import { maskFields, maskWhole, OPAQUE_SEGMENT } from "../masking/literal-secrets.ts";
import {
  isCredentialHeader,
  looksSecret,
  MASK,
  maskValues,
  secretNames,
  secretValues,
} from "../masking/secret-names.ts";
import { renderCommand } from "../script/render-command.ts";
import { renderSignal } from "../signal/render-signal.ts";
import { credentialVariablesOf, templatesOf } from "../variables/used-variables.ts";
import { expand, join, unresolvedNames, type Variables } from "../variables/variables.ts";
import { RefusalError } from "./hook-host.ts";
import type { HookInvocation } from "./hook-invocation.ts";

export interface DryRun {
  /** What would be sent or run, with secrets masked. Empty if the hook would be refused. */
  text: string;
  unresolved: string[];
  refusal?: string;
}

/** Shows a hook's action. It sends nothing, reads no key, and does not look at the condition. */
export function dryRun({ action }: Hook, invocation: HookInvocation): DryRun {
  const { variables } = invocation;
  const unset = credentialVariablesOf(action).filter((name) => !variables.env.get(name));
  const unresolved = [...new Set([...unresolvedNames(templatesOf(action), variables), ...unset])];
  try {
    const text = show(action, invocation, { ...invocation, variables: masked(action, variables) });
    return { text: maskValues(text, secretValues(action, variables)), unresolved };
  } catch (error) {
    if (!(error instanceof RefusalError)) throw error;
    return { text: "", unresolved, refusal: error.message };
  }
}

/**
 * Masks secrets before the request is rendered. Once a value is URL- or JSON-encoded, a search for it may miss it.
 */
function masked(action: HookAction, variables: Variables): Variables {
  const names = secretNames(action, variables);
  const values = secretValues(action, variables);
  const mask = (from: ReadonlyMap<string, string> = new Map()): Map<string, string> =>
    new Map(
      [...from].map(([name, value]) => [
        name,
        names.has(name) || variables.secrets?.has(name) ? maskWhole(value) : maskValues(value, values),
      ]),
    );
  return {
    event: mask(variables.event),
    agent: mask(variables.agent),
    responses: variables.responses && mask(variables.responses),
    env: mask(variables.env),
  };
}

function show(action: HookAction, real: HookInvocation, shown: HookInvocation): string {
  if (action.type === "script") {
    const { argv, env } = renderCommand(action, shown.variables);
    const lines = [...env].map(([name, value]) => `${name}=${looksSecret(name) ? MASK : value}`);
    return [`RUN ${JSON.stringify(argv)}`, ...lines].join("\n");
  }
  if (action.type === "signal") {
    const { stream, run, type, payload } = renderSignal(action, shown);
    return `SIGNAL ${type}\nstream: ${stream}\nrun: ${run}\n\n${maskFields(payload)}`;
  }
  const rendering = renderRequest(action, real);
  if ("refusal" in rendering) throw new RefusalError(rendering.refusal);
  const { headers, body } = renderContent(action, shown);
  // Basic authorization from the URL is only among the real headers.
  for (const name of rendering.request.headers.keys()) {
    if (!isCredentialHeader(action, name)) continue;
    const scheme = /^(Bearer|Basic) /i.exec(rendering.request.headers.get(name) ?? "")?.[0] ?? "";
    headers.set(name, scheme + MASK);
  }
  const { auth } = action;
  if (auth.type !== "none")
    headers.set(
      "header" in auth ? auth.header : "authorization",
      auth.type === "api-key-header" ? MASK : `Bearer ${MASK}`,
    );
  if (action.signingVariable !== undefined) {
    headers.set("webhook-id", messageId(real.id));
    headers.set("webhook-timestamp", String(Math.floor(Date.now() / 1000)));
    headers.set("webhook-signature", `v1,${MASK}`);
  }
  const head = [
    `${action.method} ${showUrl(action, real.variables, shown.variables)}`,
    ...[...headers].map(([name, value]) => `${name}: ${value}`),
  ];
  return [...head, ...(body === undefined ? [] : ["", maskFields(body)])].join("\n");
}

function showUrl(action: RequestAction, real: Variables, shown: Variables): string {
  const actual = expand(action.url, real);
  // A masked response has no fields, and a gap in their place would show a request that is never sent.
  const pieces = expand(action.url, shown).map((piece, at) =>
    piece.source === "unresolved" && actual[at]?.text ? { ...piece, text: MASK } : piece,
  );
  const url = parseUrl(pieces);
  // A mask in place of the scheme or the port leaves no URL to parse.
  if (!url) return maskFields(join(pieces).replace(/\/\/[^/]*@/, "//"));
  const isToken = (segment: string): boolean =>
    action.type === "webhook" &&
    OPAQUE_SEGMENT.test(segment) &&
    !pieces.some(({ source, text }) => source === "event" && text === segment);
  const path = url.pathname.split("/").map((segment) => (isToken(segment) ? MASK : segment));
  return url.origin + path.join("/") + maskFields(url.search);
}
