import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Route, route } from "@weir/broker";
import { conditionHolds, responseVariable } from "@weir/hooks";
import { dryRun } from "@weir/hooks/engine";
import {
  AgentService,
  type AwaitHooksRequest,
  type AwaitHooksResponseSchema,
  type RegisterAgentRequest,
} from "@weir/proto/weir/v1/agent";
import type { AgentRecord } from "@weir/proto/weir/v1/agent_record";
import {
  type HookDryRun,
  HookDryRunSchema,
  HookService,
  LeaseState,
  type TestAgentHooksRequest,
} from "@weir/proto/weir/v1/hook";
import { type HookExecution, type HookRecord, HookState } from "@weir/proto/weir/v1/hook_history";
import { invocationOf } from "../delivery/hook-invocation.ts";
import { keptResponses } from "../delivery/run-responses.ts";
import type { ExecutorContext } from "../executor-context.ts";
import { checkEventType, checkRegistration, checkReport, refuse } from "./check-requests.ts";
import { lifecycleEventOf } from "./deliver-agent-event.ts";
import type { LiveAgent } from "./live-agent.ts";
import type { LiveAgents } from "./live-agents.ts";
import { afterRegistration, afterRelease, afterReport, isFinished, summaryOf } from "./record-transitions.ts";

/**
 * Shorter than the timeout of one try of a call between services, so that the caller gets an answer and asks again.
 */
const LONGEST_WAIT_MS = 2_000;

/** The calls that the owner of an agent's shard answers. */
export function agentRoutes(executor: ExecutorContext, liveAgents: LiveAgents, signal: AbortSignal): Route[] {
  const { method } = AgentService;
  /** Any call of the agent's own renews its lease. */
  const asAgent = <T>(
    { agentId }: { agentId: string },
    action: (agent: LiveAgent) => Promise<T>,
  ): Promise<T> =>
    liveAgents.use(agentId, (agent) => {
      agent.silentMs = 0;
      return action(agent);
    });
  return [
    route(method.registerAgent, (request) => asAgent(request, (agent) => register(agent, request))),
    route(method.renewLease, (request) =>
      asAgent(request, async (agent) => ({ failure: registeredRecord(agent).failure })),
    ),
    route(method.reportEvents, (request) =>
      asAgent(request, async (agent) => {
        checkReport(request);
        await agent.change(() => afterReport(registeredRecord(agent), request.events));
        return { lastNumber: agent.record.lastNumber };
      }),
    ),
    route(method.awaitHooks, (request) =>
      asAgent(request, (agent) => awaitHooks(executor, agent, request, signal)),
    ),
    route(method.endAgent, (request) =>
      asAgent(request, async (agent) => {
        await agent.change(() => ({ record: afterRelease(registeredRecord(agent), Date.now()) }));
        return {};
      }),
    ),
    route(HookService.method.testAgentHooks, (request) =>
      liveAgents.use(request.agentId, async (agent) => ({ hooks: testHooks(agent, request) })),
    ),
  ];
}

function isRegistered({ record, isReadable }: LiveAgent): boolean {
  return isReadable && [LeaseState.HELD, LeaseState.RELEASED].includes(summaryOf(record).lease);
}

function registeredRecord(agent: LiveAgent): AgentRecord {
  if (isRegistered(agent)) return agent.record;
  checkReadable(agent);
  throw new ConnectError(
    "the agent is not registered, or was declared lost. Register it again",
    Code.FailedPrecondition,
  );
}

function checkReadable({ isReadable }: LiveAgent): void {
  if (isReadable) return;
  throw new ConnectError(
    "the agent's hooks were stored under other secrets. Register it again, or restore the secrets.json that belongs to this broker's data",
    Code.FailedPrecondition,
  );
}

async function register(
  agent: LiveAgent,
  request: RegisterAgentRequest,
): Promise<{ lastNumber: number; wasLost: boolean }> {
  const hooks = checkRegistration(request);
  let wasLost = false;
  await agent.change((record) => {
    if (isRegistered(agent)) return { record };
    wasLost = summaryOf(record).lease === LeaseState.LOST;
    const responses = keptResponses({ ...request.responses, ...agent.setup.responses }, hooks);
    const sealed = agent.store.sealSetup(agent.id, { ...request, responses });
    return afterRegistration({ ...record, sealed }, request, hooks, Date.now());
  });
  return { lastNumber: agent.record.lastNumber, wasLost };
}

async function awaitHooks(
  { history }: ExecutorContext,
  agent: LiveAgent,
  { eventNumber, hooks, overtake }: AwaitHooksRequest,
  signal: AbortSignal,
): Promise<MessageInitShape<typeof AwaitHooksResponseSchema>> {
  if (eventNumber > registeredRecord(agent).lastNumber) refuse(`event ${eventNumber} has not been reported`);
  const name = String(eventNumber);
  const ended = (record: HookRecord | undefined): HookExecution[] =>
    record?.executions.filter(({ hook, state }) => hooks.includes(hook) && state !== HookState.RETRYING) ??
    [];
  const isDone = (): boolean => {
    const head = agent.record.queue[0]?.name;
    if (head === undefined || Number(head) > eventNumber) return true;
    if (overtake && !agent.record.queue.some((entry) => entry.name === name)) return true;
    return agent.progress.get(name)?.(hooks) ?? false;
  };
  if (overtake && !isDone()) {
    agent.overtaking.set(name, hooks);
    agent.changed.notify();
  }
  const done = await agent.changed.until(isDone, signal, LONGEST_WAIT_MS);
  const { responses } = agent.setup;
  const stored = hooks.length > 0 ? await history.get(lifecycleEventOf(agent, name)) : undefined;
  return { done, executions: ended(stored?.value), responses };
}

/** Whoever asks is not the agent, so every response and every value from its environment is masked. */
function testHooks(agent: LiveAgent, { event: type, variables }: TestAgentHooksRequest): HookDryRun[] {
  checkEventType(type);
  checkReadable(agent);
  if (isFinished(agent.record))
    throw new ConnectError(
      "the agent has ended and its hooks are erased. Test its file instead",
      Code.FailedPrecondition,
    );
  const { setup } = agent;
  const { phase, activity } = summaryOf(agent.record);
  const context = { PHASE: phase, ACTIVITY: activity, ...variables };
  const event = lifecycleEventOf(agent, "test", { type, time: timestampNow(), variables: context });
  const secrets = new Set([...Object.keys(setup.env), ...Object.keys(setup.responses).map(responseVariable)]);
  return setup.hooks
    .filter(({ on }) => on.includes(type))
    .map((hook) => {
      const invocation = invocationOf(event, hook.name, setup);
      const masked = { ...invocation, variables: { ...invocation.variables, secrets } };
      const shown = dryRun(hook, masked);
      const refusal = conditionHolds(hook, masked.variables) ? shown.refusal : "its condition does not hold";
      const text = refusal ? `Nothing is sent: ${refusal}` : shown.text;
      return create(HookDryRunSchema, { hook: hook.name, text });
    });
}
