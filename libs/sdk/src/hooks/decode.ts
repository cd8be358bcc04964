import { create } from "@bufbuild/protobuf";
import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import * as wire from "@weir/proto/weir/v1/hook";
import { HookExecutionSchema, HookState } from "@weir/proto/weir/v1/hook_history";
import { type LifecycleEvent, LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { AgentSummary, HookExecution, HookOwner } from "./history.ts";

const LEASES: Partial<Record<wire.LeaseState, AgentSummary["lease"]>> = {
  [wire.LeaseState.HELD]: "held",
  [wire.LeaseState.LOST]: "lost",
};

const STATUSES: Partial<Record<HookState, HookExecution["status"]>> = {
  [HookState.RETRYING]: "retrying",
  [HookState.SUCCEEDED]: "succeeded",
  [HookState.FAILED]: "failed",
};

export function agentOf(agent: wire.AgentSummary = create(wire.AgentSummarySchema)): AgentSummary {
  return {
    id: agent.id,
    name: agent.name,
    phase: agent.phase,
    activity: agent.activity || undefined,
    lease: LEASES[agent.lease] ?? "released",
    leaseMs: agent.leaseMs,
    startTime: dateOf(agent.startTime),
    endTime: agent.endTime && dateOf(agent.endTime),
    hooks: agent.hooks.map(({ name, on, action, inAgent, blocking, onError, timeoutMs, debounceMs }) => ({
      name,
      on,
      action,
      runIn: inAgent ? "agent" : "executor",
      blocking,
      onError,
      timeoutMs,
      debounceMs: debounceMs || undefined,
    })),
  };
}

export function executionOf(
  listed: wire.ListedExecution = create(wire.ListedExecutionSchema),
): HookExecution {
  const { event = create(LifecycleEventSchema), execution = create(HookExecutionSchema) } = listed;
  return {
    ref: listed.ref,
    id: execution.id,
    hook: execution.hook,
    owner: ownerOf(event),
    event: event.type,
    eventTime: dateOf(event.time),
    runIn: execution.inAgent ? "agent" : "executor",
    status: STATUSES[execution.state] ?? "skipped",
    cause: execution.skipReason || execution.tries.at(-1)?.cause || undefined,
    durationMs: execution.tries.reduce((sum, { durationMs }) => sum + durationMs, 0),
    attempts: execution.tries.map(({ startTime, durationMs, httpStatus, cause }) => ({
      startTime: dateOf(startTime),
      durationMs,
      httpStatus: httpStatus || undefined,
      cause: cause || undefined,
    })),
    redrivable: listed.redrivable,
  };
}

function ownerOf({ owner, run }: LifecycleEvent): HookOwner {
  const name = owner.value?.name ?? "";
  if (owner.case === "agent") return { kind: "agent", id: owner.value.id, name };
  if (owner.case === "story") return { kind: "story", namespace: owner.value.namespace, name, run };
  return { kind: "stream", name, run };
}

function dateOf(time: Timestamp | undefined): Date {
  return time ? timestampDate(time) : new Date(0);
}
