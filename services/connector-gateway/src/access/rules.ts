import {
  type DescMessage,
  type DescMethod,
  isMessage,
  type Message,
  type MessageShape,
} from "@bufbuild/protobuf";
import { ServerReflection } from "@weir/proto/grpc/reflection/v1/reflection";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { HubService } from "@weir/proto/transport/v1/hub";
import { AgentService } from "@weir/proto/weir/v1/agent";
import { DeadLetterService } from "@weir/proto/weir/v1/dead_letter";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import { EngramWorkerService } from "@weir/proto/weir/v1/engram_worker";
import { HookService } from "@weir/proto/weir/v1/hook";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { StreamService } from "@weir/proto/weir/v1/stream";
import { StreamCatalogService } from "@weir/proto/weir/v1/stream_catalog";
import { WorkerService } from "@weir/proto/weir/v1/worker";
import type { Grant, Scope } from "@weir/secrets";
import {
  agentOf,
  assignmentOf,
  engramsOf,
  listedNamespace,
  listedStream,
  namespaceOf,
  ownerOf,
  registrationOf,
  signalsTo,
  stepOf,
  stepOfHeaders,
  streamOf,
  workOf,
} from "./claims.ts";
import { claimsOfFiles } from "./indirect-claims.ts";
import type { Claim } from "./resource.ts";

export interface Rule {
  method: DescMethod;
  /** Who may call it, beside an admin. A read-only token covers every resource, and the others only their own. */
  scopes: readonly Scope[];
  inHeaders?(headers: Headers, grant: Grant): Claim[];
  /** Asked of every message of the call. */
  inMessage?(message: Message, grant: Grant): Claim[] | Promise<Claim[]>;
}

function unscoped(method: DescMethod, scopes: readonly "read"[]): Rule {
  return { method, scopes };
}

function byHeaders(method: DescMethod, scopes: readonly Scope[], inHeaders: Rule["inHeaders"]): Rule {
  return { method, scopes, inHeaders };
}

function byRequest<I extends DescMessage>(
  method: DescMethod & { input: I },
  scopes: readonly Scope[],
  claims: (request: MessageShape<I>, grant: Grant) => Claim[] | Promise<Claim[]>,
): Rule {
  const input: I = method.input;
  const inMessage = (message: Message, grant: Grant): Claim[] | Promise<Claim[]> =>
    isMessage(message, input) ? claims(message, grant) : [{ kind: "shared", what: message.$typeName }];
  return { method, scopes, inMessage };
}

const connector = TransportConnectorService.method;
const runs = StoryRunService.method;
const streams = StreamService.method;
const catalog = StreamCatalogService.method;
const letters = DeadLetterService.method;
const agents = AgentService.method;
const hooks = HookService.method;

/** Who may call what. A method that is not here is refused to everyone. */
export const RULES: readonly Rule[] = [
  byHeaders(connector.data, ["namespace", "step", "engram"], stepOfHeaders),
  byHeaders(connector.control, ["namespace", "step", "engram"], stepOfHeaders),
  byHeaders(connector.hubPush, ["namespace", "step"], stepOfHeaders),
  byHeaders(HubService.method.process, ["namespace", "step"], stepOfHeaders),
  byRequest(EngramWorkerService.method.serveEngrams, ["namespace", "engram"], engramsOf),
  byRequest(EngramWorkerService.method.failStep, ["namespace", "engram"], assignmentOf),

  byRequest(DefinitionService.method.apply, ["namespace"], claimsOfFiles),
  byRequest(runs.startStoryRun, ["namespace"], namespaceOf),
  byRequest(runs.cancelStoryRun, ["namespace"], namespaceOf),
  byRequest(runs.finishStoryRun, ["namespace"], namespaceOf),
  byRequest(runs.createStepToken, ["namespace"], ({ run }) => namespaceOf({ name: run })),
  byRequest(runs.getStoryRun, ["read", "namespace"], namespaceOf),
  byRequest(runs.readRecording, ["read", "namespace"], namespaceOf),
  byRequest(runs.tailPackets, ["read", "namespace"], namespaceOf),
  byRequest(runs.listStoryRuns, ["read", "namespace"], listedNamespace),
  // Not for readers: a step's configuration may hold its credentials.
  byRequest(runs.getStepBinding, ["namespace", "step", "engram"], stepOf),

  byRequest(WorkerService.method.work, ["worker"], workOf),
  byRequest(streams.emit, ["namespace", "worker", "agent", "engram"], ({ signal }) => signalsTo(signal)),
  byRequest(streams.cancelSignal, ["namespace", "worker", "agent", "engram"], ({ cancel }) =>
    signalsTo(cancel),
  ),
  byRequest(streams.startStream, ["namespace", "worker", "agent", "engram"], signalsTo),
  byRequest(streams.cancelStreamRun, ["worker"], streamOf),
  byRequest(streams.getStreamRun, ["read", "worker"], streamOf),
  byRequest(streams.awaitStreamRun, ["read", "worker"], streamOf),
  byRequest(streams.watchStreamRun, ["read", "worker"], streamOf),
  byRequest(streams.listSignals, ["read", "worker"], streamOf),
  byRequest(catalog.listStreamRuns, ["read", "worker"], listedStream),
  unscoped(catalog.listStreams, ["read"]),
  unscoped(catalog.removeStep, []),
  byRequest(letters.listDeadLetters, ["read", "worker"], listedStream),
  unscoped(letters.redriveDeadLetter, []),
  unscoped(letters.discardDeadLetter, []),

  byRequest(agents.registerAgent, ["agent"], registrationOf),
  byRequest(agents.renewLease, ["agent"], agentOf),
  byRequest(agents.reportEvents, ["agent"], agentOf),
  byRequest(agents.awaitHooks, ["agent"], agentOf),
  byRequest(agents.endAgent, ["agent"], agentOf),
  byRequest(hooks.listHookExecutions, ["read", "namespace", "worker", "agent"], ownerOf),
  unscoped(hooks.listAgents, ["read"]),
  unscoped(hooks.getAgent, ["read"]),
  unscoped(hooks.testAgentHooks, []),
  unscoped(hooks.redriveHook, []),

  // It tells only what the published protos do, and a client asks it before any other call.
  {
    method: ServerReflection.method.serverReflectionInfo,
    scopes: ["read", "namespace", "step", "engram", "worker", "agent"],
  },
];
