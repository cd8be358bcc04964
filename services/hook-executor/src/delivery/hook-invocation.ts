import { timestampDate } from "@bufbuild/protobuf/wkt";
import { responseVariable } from "@weir/hooks";
import { type HookInvocation, hookId } from "@weir/hooks/engine";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import { digestOf } from "../events/lifecycle-event.ts";
import type { HookValues } from "./hook-values.ts";

/** What the engine needs to run `hook` for `event`: the variables, and a hook id that is the same on every repeat. */
export function invocationOf(event: LifecycleEvent, hook: string, values: HookValues): HookInvocation {
  const responses = Object.entries(values.responses);
  return {
    id: hookId(event.run, hook, event.type, digestOf(event)),
    variables: {
      event: variablesOf(event),
      agent: new Map(Object.entries(values.metadata)),
      responses: new Map(responses.map(([name, text]) => [responseVariable(name), text])),
      env: new Map(Object.entries(values.env)),
    },
    traceparent: event.traceparent,
  };
}

function variablesOf({ type, time, run, owner, variables }: LifecycleEvent): Map<string, string> {
  const all = new Map([["EVENT", type]]);
  if (time) all.set("TIMESTAMP", timestampDate(time).toISOString());
  if (owner.case !== "agent") all.set("RUN_ID", run);
  if (owner.case === "story") all.set("STORY_NAME", owner.value.name).set("NAMESPACE", owner.value.namespace);
  if (owner.case === "stream") all.set("STREAM_NAME", owner.value.name);
  for (const [name, value] of Object.entries(variables)) {
    if (!all.has(name)) all.set(name, value);
  }
  return all;
}
