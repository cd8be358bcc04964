// Pure functions that say how a registration, a report, a lost lease and a release change an agent's record.
import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { Hook } from "@weir/hooks";
import { type AgentEvent, AgentEventSchema, type RegisterAgentRequest } from "@weir/proto/weir/v1/agent";
import type { AgentRecord } from "@weir/proto/weir/v1/agent_record";
import { type AgentSummary, AgentSummarySchema, LeaseState } from "@weir/proto/weir/v1/hook";
import { refuse } from "./check-requests.ts";

const DEFAULT_LEASE_MS = 15_000;
const MAX_STATE_LENGTH = 64;
const MILESTONES: readonly string[] = ["post-start", "pre-stop", "session-end"];

/** An event on its way into the queue. */
export interface IncomingEvent {
  name: string;
  event: AgentEvent;
  skipReason?: string;
  raised?: boolean;
}

type EventContent = Pick<AgentEvent, "variables" | "untilHook"> & { fromHook?: number };

export interface RecordChange {
  record: AgentRecord;
  incoming?: IncomingEvent[];
}

export function summaryOf({ summary }: AgentRecord): AgentSummary {
  return summary ?? create(AgentSummarySchema);
}

/**
 * The summary that users see. A failed agent shows as `error` and a lost one as `stopped`, but the record keeps the
 * phase that the agent last reported, because a lost agent may come back.
 */
export function displayedSummary(record: AgentRecord): AgentSummary {
  const summary = summaryOf(record);
  if (record.failure) return { ...summary, phase: "error", activity: "" };
  if (summary.lease === LeaseState.LOST) return { ...summary, phase: "stopped", activity: "" };
  return record.starting && summary.phase === "running"
    ? { ...summary, phase: "starting", activity: "" }
    : summary;
}

/**
 * Registers an agent that is new or was lost. If its loss fired pre-stop and it is not stopping, post-start is
 * raised again to undo what those hooks did.
 */
export function afterRegistration(
  before: AgentRecord,
  request: RegisterAgentRequest,
  hooks: readonly Hook[],
  now: number,
): RecordChange {
  const { phase, activity, startTime = timestampFromMs(now) } = summaryOf(before);
  const summary = create(AgentSummarySchema, {
    id: request.agentId,
    name: request.name,
    phase: phase || "created",
    activity,
    lease: LeaseState.HELD,
    leaseMs: request.leaseMs || DEFAULT_LEASE_MS,
    startTime,
    hooks: hooks.map(({ name, on, action, runIn, blocking, onError, timeoutMs, debounceMs = 0 }) => ({
      name,
      on,
      action: action.type,
      inAgent: runIn === "agent",
      blocking,
      onError,
      timeoutMs: Math.ceil(timeoutMs),
      debounceMs: Math.min(Math.ceil(debounceMs), 2 ** 32 - 1),
    })),
  });
  const record = { ...before, summary };
  if (request.stopping) return { record };
  const undone = before.firedByLoss.includes("pre-stop") ? ["post-start"] : [];
  return raiseEvents(
    { ...record, firedByLoss: [] },
    "back",
    undone,
    (type) => ({ variables: { PHASE: phase, ACTIVITY: activity }, untilHook: before.nextHook[type] }),
    now,
  );
}

export function afterReport(before: AgentRecord, events: readonly AgentEvent[]): RecordChange {
  let record = before;
  const incoming: IncomingEvent[] = [];
  for (const event of events) {
    const { number, type, variables, untilHook } = event;
    if (number <= record.lastNumber) continue;
    if (summaryOf(record).lease !== LeaseState.HELD) refuse("the agent has ended, and takes no more events");
    if (record.lastNumber > 0 && number !== record.lastNumber + 1)
      refuse(`event ${number} came where ${record.lastNumber + 1} was due`);
    const repeat = record.firedByLoss.includes(type);
    incoming.push({
      name: String(number),
      event,
      skipReason: repeat ? "it fired when the agent was lost" : undefined,
    });
    const { phase, activity } = summaryOf(record);
    const next = (variables.PHASE ?? phase).slice(0, MAX_STATE_LENGTH);
    const doing = next === "running" ? (variables.ACTIVITY ?? activity).slice(0, MAX_STATE_LENGTH) : "";
    const { [type]: _reached, ...nextHook } = record.nextHook;
    // An event may be reported in parts. A start counts as reported from its first part, and a stop only from its
    // last, so that an agent that is lost between two parts still gets its stop hooks.
    const counts = type === "post-start" || untilHook === undefined;
    record = {
      ...record,
      lastNumber: number,
      starting: event.starting,
      nextHook: untilHook === undefined ? nextHook : { ...nextHook, [type]: untilHook },
      summary: { ...summaryOf(record), phase: next, activity: doing },
      reported: MILESTONES.filter(
        (each) => (counts && each === type) || (type !== "post-start" && record.reported.includes(each)),
      ),
      // If post-start arrives after a loss has fired the stop hooks, they must fire again at the real end.
      firedByLoss: type === "post-start" ? [] : record.firedByLoss,
    };
  }
  return { record, incoming };
}

/**
 * Marks the lease as lost, and raises the stop events that the agent has not reported and no earlier loss has
 * fired.
 */
export function afterLoss(before: AgentRecord, now: number): RecordChange {
  const summary = summaryOf(before);
  const owed = (
    before.reported.includes("post-start") ? ["pre-stop", "session-end"] : ["session-end"]
  ).filter((type) => !before.reported.includes(type) && !before.firedByLoss.includes(type));
  const record = {
    ...before,
    summary: { ...summary, lease: LeaseState.LOST, endTime: timestampFromMs(now) },
    firedByLoss: [...before.firedByLoss, ...owed],
  };
  const contentOf = (type: string): EventContent => ({
    variables: {
      STOP_REASON: "lost",
      PHASE: type === "pre-stop" ? "stopping" : "stopped",
      ACTIVITY: summary.activity,
    },
    fromHook: before.nextHook[type],
  });
  return raiseEvents(record, "lost", owed, contentOf, now);
}

export function afterRelease(record: AgentRecord, now: number): AgentRecord {
  const summary = summaryOf(record);
  if (summary.lease !== LeaseState.HELD) return record;
  return { ...record, summary: { ...summary, lease: LeaseState.RELEASED, endTime: timestampFromMs(now) } };
}

/** Whether the agent holds no lease and has no event left to handle, so that its sealed values can be erased. */
export function isFinished(record: AgentRecord): boolean {
  return summaryOf(record).lease !== LeaseState.HELD && record.queue.length + record.debounced.length === 0;
}

function raiseEvents(
  record: AgentRecord,
  cause: "lost" | "back",
  types: readonly string[],
  contentOf: (type: string) => EventContent,
  now: number,
): RecordChange {
  const incoming = types.map((type, at) => ({
    name: `${cause}-${record.raised + at + 1}`,
    event: create(AgentEventSchema, { type, time: timestampFromMs(now), ...contentOf(type) }),
    raised: true,
  }));
  return { record: { ...record, raised: record.raised + types.length }, incoming };
}
