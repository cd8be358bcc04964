import { Code, ConnectError } from "@connectrpc/connect";
import {
  AGENT_EVENTS,
  type AgentHook,
  type Hook,
  hooksToJson,
  responseVariable,
  variablesUsedBy,
} from "@weir/hooks";
import type { HookMaterial, HookRecord } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import type { Secrets } from "@weir/secrets";
import { type HookValues, sealHookValues, type TextMap, unsealHookValues } from "../delivery/hook-values.ts";
import { digestOf } from "../events/lifecycle-event.ts";
import { ifReadable } from "../unreadable.ts";

/** What one record can keep for all its failures, under the broker's largest message. */
const MAX_BYTES = 400 * 1024;

/** The name of an execution in lists and in a redrive. */
export function refOf(event: LifecycleEvent, hook: string): string {
  return `${digestOf(event)}:${hook}`;
}

/**
 * Seals into the record the values that a redrive of `hook` needs, unless they would make it too large. An agent's
 * hook and `env` are included, because they are erased when the agent ends. A Story's or stream's are read from its
 * definition at the redrive.
 */
export function withRedriveInputs(
  secrets: Secrets,
  record: HookRecord,
  event: LifecycleEvent,
  hook: Hook,
  values: HookValues,
): HookRecord {
  const used = new Set(variablesUsedBy(hook));
  const only = (texts: TextMap, variableOf: (key: string) => string = String): TextMap =>
    Object.fromEntries(Object.entries(texts).filter(([key]) => used.has(variableOf(key))));
  const ofAgent =
    event.owner.case === "agent" && isAgentHook(hook)
      ? { hooksJson: hooksToJson([hook]), metadata: values.metadata, env: only(values.env) }
      : {};
  const inputs = {
    ...ofAgent,
    event: event.variables,
    responses: only(values.responses, responseVariable),
  };
  const sealedRedrives = {
    ...record.sealedRedrives,
    [hook.name]: sealHookValues(secrets, inputs, `redrive ${refOf(event, hook.name)}`),
  };
  const bytes = Object.values(sealedRedrives).reduce((sum, { length }) => sum + length, 0);
  return bytes > MAX_BYTES ? record : { ...record, sealedRedrives };
}

/** Undefined if no inputs were kept for `hook`. Throws FAILED_PRECONDITION if they cannot be unsealed. */
export function readRedriveInputs(
  secrets: Secrets,
  { event, sealedRedrives }: HookRecord,
  hook: string,
): HookMaterial | undefined {
  const sealed = Object.hasOwn(sealedRedrives, hook) ? sealedRedrives[hook] : undefined;
  if (!event || !sealed) return undefined;
  const inputs = ifReadable(() => unsealHookValues(secrets, sealed, `redrive ${refOf(event, hook)}`));
  if (inputs) return inputs;
  throw new ConnectError(
    "what this redrive needs was stored under other secrets. Restore the secrets.json that belongs to this broker's data",
    Code.FailedPrecondition,
  );
}

export function withoutRedriveInputs(record: HookRecord, hook: string): HookRecord {
  const others = Object.entries(record.sealedRedrives).filter(([name]) => name !== hook);
  return { ...record, sealedRedrives: Object.fromEntries(others) };
}

function isAgentHook(hook: Hook): hook is AgentHook {
  return hook.on.every((type) => AGENT_EVENTS.some((known) => known === type));
}
