import { create } from "@bufbuild/protobuf";
import type { Subscription } from "@weir/proto/weir/v1/checkpoint";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import type { Outgoing } from "./outbox.ts";
import { isLive } from "./subscription.ts";

/**
 * Bounded because the event is stored in the run's record beside the results themselves, and ends up in a
 * hook's request.
 */
const MAX_RESULTS_BYTES = 32 * 1024;

export interface EventSource {
  stream: string;
  runId: string;
  traceparent?: string;
}

/** Its id and time are filled in from its outbox entry. */
export function eventOf(
  { stream, runId, traceparent }: EventSource,
  type: string,
  variables: Record<string, string>,
): Outgoing {
  const value = create(LifecycleEventSchema, {
    type,
    owner: { case: "stream", value: { name: stream } },
    run: runId,
    variables,
    traceparent,
  });
  return { case: "event", value };
}

/** `stream.completed`, if no step is left. In RESULTS, `{"omittedBytes":N}` stands for a result that does not fit. */
export function completionEvents(source: EventSource, subscriptions: readonly Subscription[]): Outgoing[] {
  if (subscriptions.some(isLive)) return [];
  let room = MAX_RESULTS_BYTES;
  const members = subscriptions.flatMap(({ step, result }) => {
    if (!result.case) return [];
    const bytes = result.case === "resultJson" ? result.value.length : result.value.bytes;
    if (result.case === "largeResult" || bytes > room)
      return [`${JSON.stringify(step)}:{"omittedBytes":${bytes}}`];
    room -= bytes;
    return [`${JSON.stringify(step)}:${new TextDecoder().decode(result.value)}`];
  });
  return [eventOf(source, "stream.completed", { RESULTS: `{${members.join(",")}}` })];
}
