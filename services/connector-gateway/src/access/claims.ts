// Each function lists the resources that a request or its headers name, for the token to be checked against.
import { headerNames } from "@weir/packet";
import type { RegisterAgentRequest } from "@weir/proto/weir/v1/agent";
import type { FailStepRequest, ServeEngramsRequest } from "@weir/proto/weir/v1/engram_worker";
import type { ListHookExecutionsRequest } from "@weir/proto/weir/v1/hook";
import type { StoryRunName } from "@weir/proto/weir/v1/story_run";
import type { Action, Report, WorkRequest } from "@weir/proto/weir/v1/worker";
import type { Grant } from "@weir/secrets";
import { claimsOfAgentHooks } from "./indirect-claims.ts";
import type { Claim, Resource } from "./resource.ts";

const DEFAULT_NAMESPACE = "default";
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

export function namespaceOf({ name }: { name?: StoryRunName }): Claim[] {
  return [{ kind: "namespace", namespace: name?.namespace || DEFAULT_NAMESPACE }];
}

export function stepOf({
  run,
  step,
  assignment,
}: {
  run?: Pick<StoryRunName, "namespace" | "name">;
  step: string;
  assignment?: string | null;
}): Claim[] {
  return [
    {
      kind: "step",
      namespace: run?.namespace || DEFAULT_NAMESPACE,
      run: run?.name ?? "",
      step,
      assigned: Boolean(assignment),
    },
  ];
}

/** Fills in what the token says and the headers leave out, so that the call is served as it was checked. */
export function stepOfHeaders(headers: Headers, grant: Grant): Claim[] {
  const read = (header: string, own: string | false): string => {
    if (own && !headers.get(header)) headers.set(header, own);
    return headers.get(header) ?? "";
  };
  const namespace = read(headerNames.namespace, "namespace" in grant && grant.namespace);
  const name = read(headerNames.run, grant.scope === "step" && grant.run);
  return stepOf({
    run: { namespace, name },
    step: read(headerNames.step, grant.scope === "step" && grant.step),
    assignment: headers.get(headerNames.assignment),
  });
}

/** A worker that names no engram is refused later, and meanwhile claims the whole namespace. */
export function engramsOf(request: ServeEngramsRequest): Claim[] {
  const namespace = request.namespace || DEFAULT_NAMESPACE;
  if (request.engrams.length === 0) return [{ kind: "namespace", namespace }];
  return request.engrams.map((name) => ({ kind: "engram", namespace, name }));
}

export function assignmentOf({ assignment }: FailStepRequest): Claim[] {
  return stepOf({ run: assignment?.run, step: assignment?.step ?? "", assignment: assignment?.id });
}

/** A listing that names no namespace is narrowed to the token's. */
export function listedNamespace(request: { namespace: string }, grant: Grant): Claim[] {
  if (grant.scope === "namespace") request.namespace ||= grant.namespace;
  return [{ kind: "namespace", namespace: request.namespace }];
}

export function streamOf({ stream }: { stream: string }): Claim[] {
  return [{ kind: "stream", stream }];
}

/** A listing that names no stream is narrowed to the token's. */
export function listedStream(request: { stream: string }, grant: Grant): Claim[] {
  if (grant.scope === "worker") request.stream ||= grant.stream;
  return streamOf(request);
}

export function signalsTo(target: { stream: string } | undefined): Resource[] {
  return [{ kind: "signals", stream: target?.stream ?? "" }];
}

/** Reports are left to `checkTurns`, since a refusal here would end the call and the worker's other turns. */
export function workOf({ kind }: WorkRequest): Claim[] {
  return kind.case === "hello" ? kind.value.steps.flatMap(streamOf) : [];
}

export function targetsOf({ effects }: Report): Resource[] {
  return effects?.actions.flatMap(targetOf) ?? [];
}

function targetOf({ kind }: Action): Resource[] {
  if (kind.case !== "send") return signalsTo(kind.value);
  return [{ kind: "packets", namespace: kind.value.namespace || DEFAULT_NAMESPACE }];
}

export function agentOf({ agentId }: { agentId: string }): Claim[] {
  return [{ kind: "agent-id", id: agentId }];
}

export function registrationOf(request: RegisterAgentRequest): Claim[] {
  // Agents are looked up by id before name, so a chosen id could stand in for another's name.
  if (!UUID.test(request.agentId)) return [{ kind: "shared", what: "an agent id that is not a UUID" }];
  return [
    { kind: "agent", name: request.name },
    ...agentOf(request),
    ...claimsOfAgentHooks(request.hooksJson),
  ];
}

export function ownerOf({ owner }: ListHookExecutionsRequest): Claim[] {
  if (owner.case === "agentId") return agentOf({ agentId: owner.value });
  if (owner.case === "story") return [{ kind: "namespace", namespace: owner.value.namespace }];
  if (owner.case === "stream") return streamOf({ stream: owner.value.name });
  return [{ kind: "shared", what: "the hooks of every owner. Name one" }];
}
