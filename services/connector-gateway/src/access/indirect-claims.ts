// The resources that a definition or an agent's hooks would make Weir use later, on the caller's behalf. A
// name that is a template matches no name in a token, so it is refused.
import { Code, ConnectError } from "@connectrpc/connect";
import { isJsonObject, type Json } from "@weir/documents";
import { hooksSizeProblem } from "@weir/hooks/hooks-size";
import type { ApplyRequest } from "@weir/proto/weir/v1/definition";
import { type Definition, hasTemplatedTarget, loadDefinitionsInTurns, type Step } from "@weir/story";
import type { Claim } from "./resource.ts";

/** The hub stores nothing if a document is invalid, so only the valid ones matter. */
export async function claimsOfFiles({ files }: ApplyRequest): Promise<Claim[]> {
  return (await loadDefinitionsInTurns(files, {})).definitions.flatMap(claimsOfDefinition);
}

function claimsOfDefinition(definition: Definition): Claim[] {
  if (definition.kind !== "Story")
    return [{ kind: "shared", what: `${definition.kind} "${definition.name}", which all namespaces share` }];
  const { namespace, steps, hooks } = definition;
  return [
    { kind: "namespace", namespace },
    ...steps.flatMap((step) => claimsOfStep(step, namespace)),
    ...hooks.flatMap(({ action }): Claim[] =>
      action.type === "signal" ? [{ kind: "signals", stream: action.stream }] : [],
    ),
  ];
}

function claimsOfStep(step: Step, own: string): Claim[] {
  if (hasTemplatedTarget(step)) return [{ kind: "shared", what: "a storyRef that comes from a template" }];
  if (step.type === "signal") return [{ kind: "signals", stream: step.with.stream }];
  if (step.type !== "executeStory") return [];
  const reference = step.with?.storyRef;
  const namespace = isJsonObject(reference) ? reference.namespace : undefined;
  return [{ kind: "namespace", namespace: String(namespace ?? own) }];
}

export function claimsOfAgentHooks(hooksJson: string): Claim[] {
  const oversized = hooksSizeProblem(hooksJson);
  if (oversized) throw new ConnectError(`the agent's hooks are invalid: ${oversized}`, Code.InvalidArgument);
  const claims: Claim[] = [];
  const collect = (key: string, value: Json): Json => {
    if (key === "action" && isJsonObject(value) && value.type === "signal")
      claims.push({ kind: "signals", stream: String(value.stream) });
    return value;
  };
  try {
    JSON.parse(hooksJson || "[]", collect);
  } catch {
    return [{ kind: "shared", what: "hooks that are not JSON" }];
  }
  return claims;
}
