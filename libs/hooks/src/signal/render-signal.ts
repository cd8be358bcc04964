import type { SignalAction } from "../definition/hook.ts";
import { type HookSignal, RefusalError } from "../execution/hook-host.ts";
import type { HookInvocation } from "../execution/hook-invocation.ts";
import { describeEvent, isJson, JSON_TYPE, renderBody } from "../http/render-body.ts";
import { expand, join } from "../variables/variables.ts";

export function renderSignal(
  action: SignalAction,
  { id, variables, traceparent }: HookInvocation,
): HookSignal {
  const name = (field: string, template: string): string => {
    const pieces = expand(template, variables);
    const text = join(pieces);
    if (text !== "") return text;
    const culprit = pieces.find(({ lack }) => lack !== undefined);
    const reason = culprit ? `: \${${culprit.reference}} is empty, because ${culprit.lack}` : "";
    throw new RefusalError(`the action's ${field} is empty once its variables are filled in${reason}`);
  };
  const payload =
    action.payload === undefined
      ? describeEvent(variables)
      : renderBody(expand(action.payload, variables), JSON_TYPE);
  if (!isJson(payload))
    throw new RefusalError("the signal's payload is not JSON. Check its quotes and commas");
  return {
    id,
    stream: name("stream", action.stream),
    run: action.run === undefined ? (variables.event.get("RUN_ID") ?? "default") : name("run", action.run),
    type: name("signal", action.signal),
    payload,
    traceparent,
  };
}
