export const STEP_READY = "steprun.ready";
export const STORY_READY = "storyrun.ready";

/** A step gets a readiness hook only if its `if` mentions the event. Without `event`, either will do. */
export function asksForHook(condition: string | undefined, event?: string): boolean {
  const text = condition?.toLowerCase() ?? "";
  return (event ? [event] : [STEP_READY, STORY_READY]).some((each) => text.includes(each));
}
