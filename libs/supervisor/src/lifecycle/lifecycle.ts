import { pause, TaskGroup } from "@weir/tasks";
import { AgentHookQueue, type AgentHookQueueOptions } from "./agent-hook-queue.ts";
import { type AgentEvent, type AgentState, CREATED, type Limits } from "./state.ts";
import { advance, type LifecycleInput } from "./state-machine.ts";

export interface LifecycleOptions extends Omit<AgentHookQueueOptions, "onFailure"> {
  limits: Limits;
  onChange?(state: AgentState, events: readonly AgentEvent[]): void;
}

/**
 * One agent's state, and the hooks that follow from it. The supervisor and the SDK each drive one. Only `apply`
 * changes the state, by the pure function `advance`, and it queues the resulting events in that order. The state is
 * in memory and is not resumed after a crash.
 *
 * The phases are `created`, `starting`, `running`, `stopping` and `stopped`. An agent can enter `error` from any of
 * them, and then stays in it while its stop events still fire.
 */
export class Lifecycle {
  readonly #options: LifecycleOptions;
  readonly #hookQueue: AgentHookQueue;
  readonly #background = new TaskGroup();
  readonly #ending = new AbortController();
  #state = CREATED;
  #lastTime = 0;
  #closed = false;

  /** Aborts once the agent has to end: at a limit, in the error phase, or when it begins to stop. */
  readonly ending: AbortSignal = this.#ending.signal;

  /** Once `abandon` aborts, no hook is run or waited for. */
  constructor(options: LifecycleOptions, abandon: AbortSignal) {
    this.#options = options;
    const onFailure = (message: string): void => this.post({ type: "error", message });
    this.#hookQueue = new AgentHookQueue({ ...options, onFailure }, abandon);
    options.executor?.onFailure(onFailure);
  }

  get state(): AgentState {
    return this.#state;
  }

  /** Changes the state at once, and resolves when the blocking hooks of that change have ended. */
  async apply(input: LifecycleInput): Promise<void> {
    if (this.#closed) return;
    const { state, events } = advance(this.#state, input, this.#options.limits);
    this.#state = state;
    const waits = events.map((event) => this.#hookQueue.enqueue({ ...event, time: this.#stamp() }));
    this.#options.onChange?.(state, events);
    if (state.stopReason) this.#ending.abort();
    await Promise.all(waits);
  }

  /** `apply`, for a caller that has nothing to wait for. */
  post(input: LifecycleInput): void {
    this.#background.spawn(() => this.apply(input));
  }

  /** Starts the clock of `max_duration`. */
  limitDuration(): void {
    const { maxDurationMs } = this.#options.limits;
    if (!maxDurationMs) return;
    this.#background.spawn(async (signal) => {
      await pause(maxDurationMs, signal);
      if (!signal.aborted)
        await this.apply({ type: "limit", limit: "max_duration", count: maxDurationMs / 1000 });
    });
  }

  /** Waits for the hooks that run here, blocking or not. */
  async close(): Promise<void> {
    await this.#hookQueue.drain();
    this.#closed = true;
    this.#background.stop();
    await this.#background.join();
  }

  /** The time is part of a hook's id, so no two events share one. */
  #stamp(): number {
    this.#lastTime = Math.max(Date.now(), this.#lastTime + 1);
    return this.#lastTime;
  }
}
