import { create } from "@bufbuild/protobuf";
import { publishEvent } from "@weir/broker";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { Inbox } from "../inbox/inbox.ts";
import { routeHook, STEP_READY } from "../routing/readiness.ts";
import type { Run } from "./run.ts";

/**
 * Publishes the readiness hooks that the run's record holds and has not marked as published. After
 * a crash it runs again: the inboxes and the hook executor each recognise what they already have.
 */
export async function announceHooks(run: Run): Promise<void> {
  const { uid, hooks, hooksPublished } = run.record;
  if (hooksPublished === hooks.length) return;
  const touched = new Set<Inbox>();
  for (const [index, hook] of hooks.entries()) {
    if (index < hooksPublished) continue;
    run.deliver({ hook: index + 1 }, routeHook(run.plan, run.name, hook), touched);
    const step = hook.event === STEP_READY ? hook.step : undefined;
    const event = create(LifecycleEventSchema, {
      id: [uid, hook.event, step].filter(Boolean).join(":"),
      type: hook.event,
      time: hook.time,
      owner: { case: "story", value: { namespace: run.name.namespace, name: run.plan.story.name } },
      run: run.name.name,
      variables: step ? { STEP_NAME: step } : {},
    });
    await run.guard(publishEvent(run.context.broker, event));
  }
  await run.guard(Promise.all([...touched].map((inbox) => inbox.flush())));
  await run.update((record) => {
    record.hooksPublished = hooks.length;
  });
}
