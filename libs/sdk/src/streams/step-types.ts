// A stream step's status and options, kept apart because both stream-step.ts and step-policy.ts need some of them.
import type { Signal } from "./signal.ts";

export type StepStatus = "waiting" | "running" | "suspended" | "terminated" | "cancelled";

export interface SuspendOptions<Type extends string = string> {
  /** What wakes the step; other signals are held until then. By default, any that it subscribes to. */
  resumeSignals?: readonly Type[];
}

export interface StepEmitOptions {
  /** By default, the id of the run that emits. */
  runId?: string;
  /** How long after the commit the signal is sent: milliseconds, or text such as `"90s"` or `"1h30m"`. */
  delay?: number | string;
  /** Up to 256 printable ASCII characters. By default one is made, the same on every try of the turn. */
  id?: string;
  metadata?: Signal["metadata"];
}

/** Whom the signal was for: by default this stream and run. An id that `emit` made needs neither. */
export interface StepCancelOptions {
  stream?: string;
  runId?: string;
}

export interface SendOptions {
  /** Of the Story run. By default, the one that this stream run belongs to, or without one, `default`. */
  namespace?: string;
}

/** Durations are milliseconds, or text such as `"250ms"` or `"1m"`. */
export interface RetryOptions {
  /** Tries in all, before the signal becomes a dead letter. By default 5. */
  attempts?: number;
  /** The wait after the first failure, which doubles with each. By default 200 ms. */
  delay?: number | string;
  /** The longest wait. By default 5 s, or `delay` if that is longer. */
  maxDelay?: number | string;
}

export interface ServeOptions {
  /** How many turns this worker runs at once, and apart from them, how many Story steps it serves. By default 100. */
  concurrency?: number;
  /** The namespace whose Story runs its engrams serve. By default `default`. */
  namespace?: string;
  /** How long `close()` lets its engrams go on: milliseconds, or a duration such as `"10m"`. By default an hour. */
  drainTimeout?: number | string;
}
