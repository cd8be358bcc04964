import type { AgentEvent } from "./state.ts";

export interface TimedEvent extends AgentEvent {
  /** In Unix milliseconds. */
  time: number;
}

/**
 * A range of an event's hooks, by their positions in declaration order. An event is reported in several parts when
 * a hook in the agent comes between two of the executor's. The last part has no `until`.
 */
export interface Part {
  from: number;
  until?: number;
}

export interface HookTry {
  startedAt: number;
  durationMs: number;
  status?: number;
  cause?: string;
}

/** One hook on one event, after its last try. */
export interface Execution {
  hook: string;
  event: string;
  id: string;
  state: "succeeded" | "failed" | "skipped";
  tries: HookTry[];
  response?: string;
}

/** Hooks of an event that has been reported to the executor. */
export interface AwaitedHooks {
  number: number;
  hooks: readonly string[];
  /** Has them run at once, beside the hooks of earlier events. */
  overtake?: boolean;
}

/** The hook executor, as an agent sees it. It may be out of reach at any time. */
export interface Executor {
  /** The latest response of each hook, wherever it ran, by the hook's name. */
  readonly responses: ReadonlyMap<string, string>;
  /** Queues an event behind the earlier ones, and returns its number. */
  report(event: TimedEvent, part: Part): number;
  /** Queues the result of a hook that ran in the agent. */
  record(execution: Execution): void;
  /** Undefined if the executor is out of reach, or if `signal` aborts first. */
  awaitHooks(awaited: AwaitedHooks, signal: AbortSignal): Promise<Execution[] | undefined>;
  /** Has the agent listed as `starting`, whatever its events say, until `announceRunning`. */
  withholdRunning(): void;
  /** Resolves when the executor has stored that, or is out of reach. */
  announceRunning(signal: AbortSignal): Promise<void>;
  /** `listener` hears of a hook with `on_error: fail` that failed while nobody waited for it. */
  onFailure(listener: (message: string) => void): void;
  /** Delivers what is queued, until `signal` aborts or `patienceMs` pass. Returns the names of the events left over. */
  end(patienceMs: number, signal: AbortSignal): Promise<string[]>;
}

export function describeFailure(hook: string, event: string, cause: string = "it was cut off"): string {
  return `Hook ${hook} failed on ${event}: ${cause}`;
}
