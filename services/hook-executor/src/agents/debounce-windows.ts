// Pure functions that open and close the windows of debounced hooks in an agent's record.
import { create } from "@bufbuild/protobuf";
import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import type { Hook } from "@weir/hooks";
import {
  type AgentRecord,
  type DebouncedHook,
  DebouncedHookSchema,
  type WaitingEvent,
} from "@weir/proto/weir/v1/agent_record";

export function windowOf({ debounced }: AgentRecord, { name }: Hook): DebouncedHook | undefined {
  return debounced.find(({ hook }) => hook === name);
}

/** A later event does not move the end of the window, or a busy agent would never be heard from. */
export function withLatestEvent(
  record: AgentRecord,
  hook: Hook,
  latest: WaitingEvent,
  now: number,
): AgentRecord {
  return changeWindow(record, hook, (window) => ({
    ...window,
    latest,
    dueTime: window.dueTime ?? timestampFromMs(now + (hook.debounceMs ?? 0)),
  }));
}

/** The time until the window ends, capped at the hook's debounce in case a replica with a wrong clock stored it. */
export function timeLeft({ dueTime }: DebouncedHook, { debounceMs = 0 }: Hook, now: number): number {
  return dueTime ? Math.min(timestampMs(dueTime) - now, debounceMs) : 0;
}

export function closeWindow(record: AgentRecord, hook: Hook): AgentRecord {
  return changeWindow(record, hook, (window) => ({
    ...window,
    sending: window.latest,
    latest: undefined,
    dueTime: undefined,
  }));
}

export function afterSend(record: AgentRecord, hook: Hook): AgentRecord {
  return changeWindow(record, hook, (window) => ({ ...window, sending: undefined }));
}

function changeWindow(
  record: AgentRecord,
  hook: Hook,
  change: (window: DebouncedHook) => DebouncedHook,
): AgentRecord {
  const window = change(windowOf(record, hook) ?? create(DebouncedHookSchema, { hook: hook.name }));
  const others = record.debounced.filter((each) => each.hook !== hook.name);
  return { ...record, debounced: window.latest || window.sending ? [...others, window] : others };
}
