import { create } from "@bufbuild/protobuf";
import { type Timestamp, timestampDate, timestampNow } from "@bufbuild/protobuf/wkt";
import { encodePacket, metadataKeys } from "@weir/packet";
import {
  type ReadinessHook,
  ReadinessHookSchema,
  SessionState,
  type StoryRunName,
} from "@weir/proto/weir/v1/story_run";
import type { StoryRunRecord } from "@weir/proto/weir/v1/story_run_record";
import { ofStep } from "../run/record/of-step.ts";
import { asksForHook, STEP_READY, STORY_READY } from "./hook-events.ts";
import { packetScope } from "./packet-scope.ts";
import { PacketView } from "./packet-view.ts";
import { deliveryTo, dropOnError, type RoutingOutcome } from "./routing-outcome.ts";
import type { PlannedStep, RoutingPlan } from "./routing-plan.ts";

export function isStoryReady({ hooks }: StoryRunRecord): boolean {
  return hooks.some(({ event }) => event === STORY_READY);
}

/** Whether `waitFor` still keeps the step's packets from it. */
export function isHeld({ step }: PlannedStep, record: StoryRunRecord): boolean {
  return step.waitFor !== undefined && !isStoryReady(record);
}

/** The engram steps that are not connected now, and may yet be. */
export function awaitedSteps(plan: RoutingPlan, record: StoryRunRecord): string[] {
  return plan.engrams
    .map(({ id }) => id)
    .filter(
      (id) => ofStep(record.sessions, id)?.state !== SessionState.CONNECTED && !ofStep(record.ends, id)?.gone,
    );
}

/** The hooks that `step`'s connection fires, given a record that already shows it connected. */
export function hooksDue(plan: RoutingPlan, record: StoryRunRecord, step: string): ReadinessHook[] {
  const isFirst = !record.hooks.some((hook) => hook.event === STEP_READY && hook.step === step);
  return [...(isFirst ? [hookOf(STEP_READY, step)] : []), ...storyReadyDue(plan, record, step)];
}

/** storyrun.ready, if `step` was the last that it waited for. */
export function storyReadyDue(plan: RoutingPlan, record: StoryRunRecord, step: string): ReadinessHook[] {
  return isStoryReady(record) || awaitedSteps(plan, record).length > 0 ? [] : [hookOf(STORY_READY, step)];
}

function hookOf(event: string, step: string): ReadinessHook {
  return create(ReadinessHookSchema, { event, step, time: timestampNow() });
}

/** Offers a hook to each step whose `if` mentions its event, whatever that step's `needs` and transport. */
export function routeHook(
  plan: RoutingPlan,
  run: Pick<StoryRunName, "namespace" | "name">,
  hook: ReadinessHook,
): RoutingOutcome[] {
  const { event, step } = hook;
  const storyRun = { name: run.name, namespace: run.namespace };
  const data = { timestamp: rfc3339(hook.time), storyRun, step: { name: step } };
  const payload = { kind: "hook", type: event, hook: { version: "v1", event, source: "hub", data } };
  const metadata = {
    kind: "hook",
    type: event,
    source: "hub",
    provider: "hub",
    "hook.event": event,
    "hook.source": "hub",
    "hook.step": step,
    [metadataKeys.messageId]: `${run.namespace}/${run.name}:${event}:${step}`,
  };
  const view = new PacketView(encodePacket({ payload, metadata }));
  const scope = packetScope(plan, view, () => []);
  return plan.hookTakers
    .filter(({ step: consumer }) => asksForHook(consumer.if, event))
    .flatMap(
      (to) =>
        dropOnError(to, () => (to.condition?.render(scope) ? deliveryTo(to, view, scope) : undefined)) ?? [],
    );
}

function rfc3339(time: Timestamp | undefined): string {
  return (time ? timestampDate(time) : new Date()).toISOString();
}
