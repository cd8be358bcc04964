import type { OutgoingSignal } from "@weir/broker";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";

export type HookSignalSource = Pick<
  OutgoingSignal,
  "namespace" | "sourceNamespace" | "sourceRunId" | "sourceStep"
>;

/**
 * Where a hook's signal says that it comes from. `run` is the action's, before its variables are filled in.
 * A hook that names one fixed run collects from many runs on purpose, so its signal does not
 * tie that run to a namespace.
 */
export function sourceOfHookSignal(event: LifecycleEvent, run: string | undefined): HookSignalSource {
  const isCollector = run !== undefined && run !== event.run && !run.includes("${");
  if (event.owner.case !== "story") return isCollector ? {} : { namespace: event.streamRunNamespace };
  const { namespace } = event.owner.value;
  return {
    namespace: isCollector ? undefined : namespace,
    sourceNamespace: namespace,
    sourceRunId: event.run,
    sourceStep: event.variables.STEP_NAME,
  };
}
