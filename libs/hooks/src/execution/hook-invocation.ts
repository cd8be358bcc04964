import { percentEncode } from "../http/render-url.ts";
import type { Variables } from "../variables/variables.ts";

/** The inputs of one execution of a hook, that is, of one hook for one event: its id, its variables and its trace. */
export interface HookInvocation {
  /** From `hookId`. */
  id: string;
  variables: Variables;
  traceparent?: string;
}

/**
 * The value of `X-Scion-Hook-ID`, in Scion's four parts. `subject` is the agent or run, and `occurrence` tells this
 * event from its others of the same type.
 */
export function hookId(subject: string, hook: string, event: string, occurrence: string): string {
  return [subject, hook, event, occurrence].map(percentEncode).join(":");
}
