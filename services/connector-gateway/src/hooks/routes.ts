import { randomUUID } from "node:crypto";
import type { DescMessage, DescMethodUnary, MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import { call, checkName, fnv1a, SHARD_COUNT, shardOfAgent } from "@weir/broker";
import { AgentService } from "@weir/proto/weir/v1/agent";
import { HookService } from "@weir/proto/weir/v1/hook";
import { type Gateway, onBehalfOf } from "../gateway.ts";

/** A redrive answers when its try has ended, and a hook's timeout may be two minutes. */
const REDRIVE_DEADLINE_MS = 135_000;

/** Agents and hook history, which the executor answers for. */
export function addHookRoutes(router: ConnectRouter, { broker }: Gateway): void {
  const toOwner =
    <I extends DescMessage, O extends DescMessage>(method: DescMethodUnary<I, O>) =>
    (request: MessageShape<I> & { agentId: string }, context: HandlerContext): Promise<MessageShape<O>> =>
      call(broker, method, request, onBehalfOf(context, locateAgent(request.agentId)));

  const agents = AgentService.method;
  router.service(AgentService, {
    registerAgent: toOwner(agents.registerAgent),
    renewLease: toOwner(agents.renewLease),
    reportEvents: toOwner(agents.reportEvents),
    awaitHooks: toOwner(agents.awaitHooks),
    endAgent: toOwner(agents.endAgent),
  });

  const hooks = HookService.method;
  router.service(HookService, {
    listAgents: (request, context) => call(broker, hooks.listAgents, request, onBehalfOf(context)),
    getAgent: (request, context) => call(broker, hooks.getAgent, request, onBehalfOf(context)),
    listHookExecutions: (request, context) =>
      call(broker, hooks.listHookExecutions, request, onBehalfOf(context)),
    testAgentHooks: toOwner(hooks.testAgentHooks),
    redriveHook({ ref, requestId }, context) {
      if (requestId) checkName("request id", requestId);
      // Any shard could do the redrive. The same ref always goes to the same one, so that a repeated request
      // finds the try that is under way.
      const options = { ...onBehalfOf(context, fnv1a(ref) % SHARD_COUNT), deadlineMs: REDRIVE_DEADLINE_MS };
      return call(broker, hooks.redriveHook, { ref, requestId: requestId || randomUUID() }, options);
    },
  });
}

function locateAgent(id: string): number {
  if (/^[!-~]{1,128}$/.test(id)) return shardOfAgent(id);
  throw new ConnectError(
    "an agent's id must be 1 to 128 printable ASCII characters, without spaces",
    Code.InvalidArgument,
  );
}
