import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Broker, buckets, checkName, keyOf, ownerOf, parsePage, type Route, route } from "@weir/broker";
import {
  HookService,
  type ListedExecution,
  ListedExecutionSchema,
  type ListHookExecutionsRequest,
} from "@weir/proto/weir/v1/hook";
import {
  type HookExecution,
  type HookRecord,
  HookRecordSchema,
  HookState,
} from "@weir/proto/weir/v1/hook_history";
import { AgentOwnerSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { newestFirst } from "./newest-first.ts";
import { refOf } from "./redrive-inputs.ts";

export function listedExecution(
  { event, sealedRedrives }: HookRecord,
  execution: HookExecution,
): ListedExecution {
  const ref = event && refOf(event, execution.hook);
  const redrivable = Object.hasOwn(sealedRedrives, execution.hook);
  return create(ListedExecutionSchema, { ref, event, execution, redrivable });
}

/** Lists hook executions, newest first. It reads only the stored history, so any replica can answer. */
export function listExecutionsRoute(broker: Broker, signal: AbortSignal): Route {
  return route(HookService.method.listHookExecutions, async (request) => {
    const itemsOf = (data: Uint8Array): ListedExecution[] => {
      const record = fromBinary(HookRecordSchema, data);
      const wanted = record.executions.filter(
        ({ state }) => !request.failedOnly || state === HookState.FAILED,
      );
      return wanted.map((each) => listedExecution(record, each));
    };
    const bytesOf = (item: ListedExecution): number => toBinary(ListedExecutionSchema, item).length;
    const query = {
      bucket: buckets.hookHistory,
      filter: filterOf(request),
      ...parsePage(request.page),
      itemsOf,
      bytesOf,
    };
    const { items, nextPageToken } = await newestFirst(broker, query, signal);
    return { executions: items, nextPageToken };
  });
}

function filterOf({ owner, run }: ListHookExecutionsRequest): string {
  if (run) checkName("run", run);
  const ofRun = `${run ? keyOf(run) : "*"}.*`;
  if (owner.case === undefined) return `*.${ofRun}`;
  checkName("owner's name", owner.case === "agentId" ? owner.value : owner.value.name);
  if (owner.case === "story") checkName("namespace", owner.value.namespace);
  const name = ownerOf({
    id: "",
    owner:
      owner.case === "agentId"
        ? { case: "agent", value: create(AgentOwnerSchema, { id: owner.value }) }
        : owner,
  });
  return `${keyOf(name)}.${ofRun}`;
}
