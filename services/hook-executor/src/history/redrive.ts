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
import { executionOf, withExecution } from "../delivery/next-step.ts";
import { type DueHook, tryHook } from "../delivery/try-hook.ts";
import type { ExecutorContext } from "../executor-context.ts";
import { listedExecution } from "./list-executions.ts";
import { readRedriveInputs, withoutRedriveInputs } from "./redrive-inputs.ts";

/**
 * Keeps a record small. Beyond this many tries the fifth is dropped each time, so the first four and the latest
 * remain.
 */
const MAX_TRIES = 16;

/**
 * Tries a failed hook once more on request. The try may take longer than the caller waits before it repeats its
 * request, so a request for an execution that is being redriven joins that try and starts no second one.
 */
export function redriveRoute(executor: ExecutorContext, cutOff: AbortSignal): Route {
  const underWay = new Map<string, Promise<ListedExecution>>();
  return route(HookService.method.redriveHook, async (request) => {
    const { ref } = request;
    const work = underWay.get(ref) ?? redrive(executor, request, cutOff).finally(() => underWay.delete(ref));
    underWay.set(ref, work);
    return { execution: await work };
  });
}

async function redrive(
  executor: ExecutorContext,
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
  if (before.tries.some(({ redriveId }) => redriveId === requestId)) return listedExecution(record, before);

  const inputs = readRedriveInputs(executor.secrets, record, name);
  if (!inputs) throw new ConnectError(whyNot(before), Code.FailedPrecondition);
  if (!record.handled)
    throw new ConnectError(
      "other hooks of its event are still running. Try again after them",
      Code.FailedPrecondition,
    );

  const tried = await tryHook(executor, await dueHook(executor, record, record.event, name, inputs), cutOff);
  if (!tried) throw new ConnectError("the executor is stopping", Code.Unavailable);
  const tries = tried.execution.tries.map((each, at) =>
    at < before.tries.length ? each : { ...each, redriveId: requestId },
  );
  const execution = { ...tried.execution, tries: tries.length > MAX_TRIES ? tries.toSpliced(4, 1) : tries };
  return listedExecution(await storeExecution(executor, record.event, execution), execution);
}

function whyNot({ state, inAgent }: HookExecution): string {
  if (state !== HookState.FAILED)
    return "only a failed delivery can be redriven, and this one has not failed";
  return inAgent
    ? "this hook runs in the agent, so the executor cannot repeat it"
    : "its event was too large to keep";
}

async function dueHook(
  { applied }: ExecutorContext,
  record: HookRecord,
  event: LifecycleEvent,
  name: string,
  inputs: HookMaterial,
): Promise<DueHook> {
  const declared = inputs.hooksJson
    ? { hooks: hooksFromJson(inputs.hooksJson), env: inputs.env }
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
    event: { ...event, variables: inputs.event },
    since: firstTry ? timestampDate(firstTry) : new Date(0),
    hook: { ...hook, onError: "log" },
    values: { metadata: inputs.metadata, responses: inputs.responses, env: declared.env },
    record,
  };
}

/** Reads the record again before it writes, since another hook of the same event may have been redriven meanwhile. */
async function storeExecution(
  { history }: ExecutorContext,
  event: LifecycleEvent,
  execution: HookExecution,
): Promise<HookRecord> {
  for (;;) {
    const stored = await history.get(event);
    if (!stored) throw new ConnectError("the execution has left the history", Code.NotFound);
    const tried = withExecution(stored.value, execution);
    const record =
      execution.state === HookState.SUCCEEDED ? withoutRedriveInputs(tried, execution.hook) : tried;
    if ((await history.save(event, record, stored.revision)) === "saved") return record;
  }
}
