import { create } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { publishEvent } from "@weir/broker";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { STEP_READY } from "../routing/hook-events.ts";
import type { PacketRouter } from "../routing/packet-router.ts";
import { routeHook } from "../routing/readiness-hooks.ts";
import type { StoryRunState } from "./story-run-state.ts";

/**
 * Publishes the events and readiness hooks that the run's record holds and has not marked as published. After
 * a crash it runs again: the inboxes and the hook executor each recognise what they already have.
 */
export async function announceHooks(run: StoryRunState, router: PacketRouter): Promise<void> {
  const { hooks, hooksPublished, pendingEvents } = run.record;
  if (hooksPublished === hooks.length && pendingEvents.length === 0) return;
  for (const { type, step, occurrence, time } of pendingEvents)
    await announceEvent(run, type, time, step ? { STEP_NAME: step } : {}, occurrence);
  for (const [index, hook] of hooks.entries()) {
    if (index < hooksPublished) continue;
    run.log.info({ event: hook.event, step: hook.step }, "emitting lifecycle hook");
    router.deliver({ hook: index + 1 }, routeHook(run.plan, run.name, hook), "hub");
    await announceEvent(
      run,
      hook.event,
      hook.time,
      hook.event === STEP_READY ? { STEP_NAME: hook.step } : {},
    );
  }
  await router.flush();
  await run.update((record) => {
    record.hooksPublished = hooks.length;
    record.pendingEvents = [];
  });
}

/**
 * Offers the published hooks again, if the broker has ever lost the run's memory inboxes. Each inbox passes over those that
 * it has, or that its step had finished before the loss.
 */
export async function resendLostHooks(run: StoryRunState, router: PacketRouter): Promise<void> {
  const { hooks, hooksPublished, incarnation } = run.record;
  if (incarnation === 0 || run.ended) return;
  for (const [index, hook] of hooks.slice(0, hooksPublished).entries()) {
    const deliveries = routeHook(run.plan, run.name, hook).filter(({ kind }) => kind === "queued");
    router.deliver({ hook: index + 1 }, deliveries, "hub");
  }
  await router.flush();
}

/** Hands an event of the run to the hook executor. */
export function announceEvent(
  run: StoryRunState,
  type: string,
  time: Timestamp | undefined,
  variables: Record<string, string>,
  occurrence?: string,
): Promise<void> {
  const event = create(LifecycleEventSchema, {
    id: [run.record.uid, type, variables.STEP_NAME, occurrence].filter(Boolean).join(":"),
    type,
    time,
    owner: { case: "story", value: { namespace: run.name.namespace, name: run.plan.story.name } },
    run: run.name.name,
    variables,
  });
  return run.orRestartShard(publishEvent(run.context.broker, event));
}
