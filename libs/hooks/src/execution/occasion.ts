import { percentEncode } from "../http/render-url.ts";
import type { Variables } from "../variables/variables.ts";

/** What one execution of a hook adds to its action. */
export interface Occasion {
  /** From `hookId`. */
  id: string;
  variables: Variables;
  traceparent?: string;
}

/** Scion's four parts. `occurrence` tells this event from the subject's others of the same type. */
export function hookId(subject: string, hook: string, event: string, occurrence: string): string {
  return [subject, hook, event, occurrence].map(percentEncode).join(":");
}
