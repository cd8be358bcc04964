import { toBinary } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { checkName } from "@weir/broker";
import { AGENT_EVENTS, type AgentHook, hooksFromJson } from "@weir/hooks";
import {
  type AgentEvent,
  type RegisterAgentRequest,
  RegisterAgentRequestSchema,
  type ReportEventsRequest,
  ReportEventsRequestSchema,
} from "@weir/proto/weir/v1/agent";
import { HookState } from "@weir/proto/weir/v1/hook_history";
import { messageOf } from "@weir/tasks";

// Together these keep an agent's record, and each history record, under the broker's largest message.
const MAX_HOOKS = 100;
const MAX_SETUP_BYTES = 192 * 1024;
const MAX_REPORT_BYTES = 512 * 1024;
const MAX_RESULTS = 500;
/** The end of the year 9999, which is as far as a timestamp goes. */
const LAST_SECOND = 253_402_300_799n;
const FINAL_STATES: readonly HookState[] = [HookState.SUCCEEDED, HookState.FAILED, HookState.SKIPPED];

/** Returns the registration's hooks. Throws INVALID_ARGUMENT if it breaks a rule or a limit. */
export function checkRegistration(request: RegisterAgentRequest): AgentHook[] {
  const { name, leaseMs, hooksJson } = request;
  checkName("agent's name", name);
  if (leaseMs !== 0 && (leaseMs < 500 || leaseMs > 3_600_000))
    refuse(`the lease is ${leaseMs} ms; it must be from 500 ms to one hour`);
  const bytes = toBinary(RegisterAgentRequestSchema, { ...request, responses: {} }).length;
  if (bytes > MAX_SETUP_BYTES)
    refuse(`the agent's hooks and variables are ${bytes} bytes, and the limit is ${MAX_SETUP_BYTES}`);
  const hooks = parseHooks(hooksJson);
  if (hooks.length > MAX_HOOKS) refuse(`the agent has ${hooks.length} hooks, and the limit is ${MAX_HOOKS}`);
  return hooks;
}

export function checkReport(request: ReportEventsRequest): void {
  const bytes = toBinary(ReportEventsRequestSchema, request).length;
  if (bytes > MAX_REPORT_BYTES) refuse(`the report is ${bytes} bytes, and the limit is ${MAX_REPORT_BYTES}`);
  for (const event of request.events) checkEvent(event);
}

export function checkEventType(type: string): void {
  if (!AGENT_EVENTS.some((known) => known === type))
    refuse(`an agent's event must be one of ${AGENT_EVENTS.join(", ")}`);
}

function checkEvent({ number, type, time, traceparent, results }: AgentEvent): void {
  if (number === 0) refuse("events are numbered from 1");
  if (type) checkEventType(type);
  if (traceparent.length > 256) refuse(`event ${number} has a traceparent of more than 256 characters`);
  if (results.length > MAX_RESULTS) refuse(`event ${number} has more than ${MAX_RESULTS} results`);
  checkTime(time);
  for (const { event, execution } of results) {
    checkEventType(event);
    if (!execution || !FINAL_STATES.includes(execution.state))
      refuse(`a result of event ${number} has not ended`);
    checkName("hook's name", execution.hook);
    checkTime(execution.retryTime);
    for (const { startTime } of execution.tries) checkTime(startTime);
  }
}

function checkTime(time: Timestamp | undefined): void {
  if (time && (time.seconds < 0n || time.seconds > LAST_SECOND || time.nanos < 0 || time.nanos > 999_999_999))
    refuse("a time must be in the years 1970 to 9999");
}

function parseHooks(json: string): AgentHook[] {
  try {
    return json ? hooksFromJson(json) : [];
  } catch (error) {
    return refuse(`the agent's hooks are invalid: ${messageOf(error)}`);
  }
}

export function refuse(message: string): never {
  throw new ConnectError(message, Code.InvalidArgument);
}
