import { Code, ConnectError } from "@connectrpc/connect";
import type { Grant } from "@weir/secrets";

/** Something that a call reaches. */
export type Resource =
  | { kind: "namespace"; namespace: string }
  | { kind: "step"; namespace: string; run: string; step: string; assigned?: boolean }
  | { kind: "engram"; namespace: string; name: string }
  | { kind: "stream"; stream: string }
  | { kind: "signals"; stream: string }
  | { kind: "packets"; namespace: string }
  | { kind: "agent"; name: string }
  | { kind: "shared"; what: string };

/** An agent's calls give only its id, which is new at each start, while its token gives its name. */
export type Claim = Resource | { kind: "agent-id"; id: string };

/** Throws PERMISSION_DENIED, naming both, unless the grant covers the resource. */
export function checkCovers(grant: Grant, resource: Resource): void {
  if (covers(grant, resource)) return;
  const message = `${describeGrant(grant)} does not cover ${describeResource(resource)}`;
  throw new ConnectError(message, Code.PermissionDenied);
}

function covers(grant: Grant, resource: Resource): boolean {
  switch (resource.kind) {
    case "namespace":
      return grant.scope === "namespace" && grant.namespace === resource.namespace;
    case "step":
      if (grant.scope === "namespace") return grant.namespace === resource.namespace;
      // The hub checks the assignment, which it gives only to a worker of the step's engram.
      if (grant.scope === "engram")
        return grant.namespace === resource.namespace && resource.assigned === true;
      return (
        grant.scope === "step" &&
        grant.namespace === resource.namespace &&
        grant.run === resource.run &&
        grant.step === resource.step
      );
    case "engram":
      if (grant.scope === "namespace") return grant.namespace === resource.namespace;
      return (
        grant.scope === "engram" &&
        grant.namespace === resource.namespace &&
        grant.engrams.includes(resource.name)
      );
    case "stream":
      return grant.scope === "worker" && grant.stream === resource.stream;
    case "signals":
      if (grant.scope === "worker" && grant.stream === resource.stream) return true;
      return "emitTo" in grant && grant.emitTo?.includes(resource.stream) === true;
    case "packets":
      return grant.scope === "worker" && grant.sendTo?.includes(resource.namespace) === true;
    case "agent":
      return grant.scope === "agent" && grant.agent === resource.name;
    case "shared":
      return false;
  }
}

function describeResource(resource: Resource): string {
  switch (resource.kind) {
    case "namespace":
      return `namespace "${resource.namespace}"`;
    case "step":
      return `step "${resource.step}" of run "${resource.namespace}/${resource.run}"`;
    case "engram":
      return `engram "${resource.name}" in namespace "${resource.namespace}"`;
    case "stream":
      return `stream "${resource.stream}"`;
    case "signals":
      return `signals to stream "${resource.stream}" (see --emit-to)`;
    case "packets":
      return `packets to namespace "${resource.namespace}" (see --send-to)`;
    case "agent":
      return "that agent";
    case "shared":
      return resource.what;
  }
}

export function describeGrant(grant: Grant): string {
  switch (grant.scope) {
    case "admin":
      return "an admin token";
    case "read":
      return "a read-only token";
    case "namespace":
      return `a token for namespace "${grant.namespace}"`;
    case "step":
      return `a token for ${describeResource({ ...grant, kind: "step" })}`;
    case "engram":
      return `a token for the workers of "${grant.engrams.join('", "')}" in namespace "${grant.namespace}"`;
    case "worker":
      return `a token for the workers of stream "${grant.stream}"`;
    case "agent":
      return `a token for agent "${grant.agent}"`;
  }
}
