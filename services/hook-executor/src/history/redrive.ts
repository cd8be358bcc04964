import { timestampDate } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Route, route, UnreadableDefinitionError } from "@weir/broker";
import { hooksFromJson } from "@weir/hooks";
import { HookService, type ListedExecution, type RedriveHookRequest } from "@weir/proto/weir/v1/hook";
import {
  type HookExecution,
  type HookMaterial,
  type HookRecord,
  HookState,
} from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import type { Executor } from "../executor-context.ts";
import { listed } from "./list-executions.ts";
import { executionOf, withExecution } from "../delivery/next-step.ts";
import { readRedrive, withoutRedrive } from "./redrive-inputs.ts";
import { type DueHook, tryHook } from "../delivery/try-hook.ts";

/** Beyond it, the oldest redrives make way, so that a record stays small. */
const MAX_TRIES = 16;

/** A try may outlast a call, whose repeat then joins it. */
export function redriveRoute(executor: Executor, cutOff: AbortSignal): Route {
  const underWay = new Map<string, Promise<ListedExecution>>();
  return route(HookService.method.redriveHook, async (request) => {
    const { ref } = request;
    const work = underWay.get(ref) ?? redrive(executor, request, cutOff).finally(() => underWay.delete(ref));
    underWay.set(ref, work);
    return { execution: await work };
  });
}

async function redrive(
  executor: Executor,
  { ref, requestId }: RedriveHookRequest,
  cutOff: AbortSignal,
): Promise<ListedExecution> {
  const [, digest, name = ""] = /^([0-9a-f]{32}):(.+)$/s.exec(ref) ?? [];
  const record = digest ? await executor.history.find(digest) : undefined;
  const before = record && executionOf(record, { name });
  if (!record?.event || !before)
    throw new ConnectError(
      "there is no such execution. `weir hooks list --failed` shows them",
      Code.NotFound,
    );
  if (before.tries.some(({ redriveId }) => redriveId === requestId)) return listed(record, before);

  const material = readRedrive(executor.secrets, record, name);
  if (!material) throw new ConnectError(whyNot(before), Code.FailedPrecondition);
  if (!record.handled)
    throw new ConnectError(
      "other hooks of its event are still running. Try again after them",
      Code.FailedPrecondition,
    );

  const tried = await tryHook(
    executor,
    await dueHook(executor, record, record.event, name, material),
    cutOff,
  );
  if (!tried) throw new ConnectError("the executor is stopping", Code.Unavailable);
  const tries = tried.execution.tries.map((each, at) =>
    at < before.tries.length ? each : { ...each, redriveId: requestId },
  );
  const execution = { ...tried.execution, tries: tries.length > MAX_TRIES ? tries.toSpliced(4, 1) : tries };
  return listed(await store(executor, record.event, execution), execution);
}

function whyNot({ state, inAgent }: HookExecution): string {
  if (state !== HookState.FAILED)
    return "only a failed delivery can be redriven, and this one has not failed";
  return inAgent
    ? "this hook runs in the agent, so the executor cannot repeat it"
    : "its event was too large to keep";
}

async function dueHook(
  { applied }: Executor,
  record: HookRecord,
  event: LifecycleEvent,
  name: string,
  material: HookMaterial,
): Promise<DueHook> {
  const declared = material.hooksJson
    ? { hooks: hooksFromJson(material.hooksJson), env: material.env }
    : await applied.of(event);
  if (declared instanceof UnreadableDefinitionError) throw declared.refusal;
  const hook = declared === "invalid" ? undefined : declared.hooks.find((each) => each.name === name);
  if (declared === "invalid" || !hook)
    throw new ConnectError(
      "the hook is no longer in its definition. Apply it again",
      Code.FailedPrecondition,
    );
  const firstTry = executionOf(record, hook)?.tries[0]?.startTime;
  return {
    event: { ...event, variables: material.event },
    since: firstTry ? timestampDate(firstTry) : new Date(0),
    hook: { ...hook, onError: "log" },
    values: { metadata: material.metadata, responses: material.responses, env: declared.env },
    record,
  };
}

/** It reads afresh, since another hook of the same event may have been redriven meanwhile. */
async function store(
  { history }: Executor,
  event: LifecycleEvent,
  execution: HookExecution,
): Promise<HookRecord> {
  for (;;) {
    const stored = await history.get(event);
    if (!stored) throw new ConnectError("the execution has left the history", Code.NotFound);
    const tried = withExecution(stored.value, execution);
    const record = execution.state === HookState.SUCCEEDED ? withoutRedrive(tried, execution.hook) : tried;
    if ((await history.save(event, record, stored.revision)) === "saved") return record;
  }
}
