import type { WorkerPresence } from "@weir/proto/weir/v1/dispatch";
import { Channel, untilAborted } from "@weir/tasks";
import type { RegisteredSteps } from "./registered-steps.ts";
import type { WorkerRegistry } from "./worker-registry.ts";

/** In place of a step's name, for a stream that has no steps yet. No step has an empty name. */
export const ANY_STEP = "";

/**
 * The steps for which a shard found no worker. Their turns are not offered while they are listed. When a
 * worker announces such a step, or the stream's steps change, the step is taken off the list and `arrivals`
 * yields its stream. After a crash the list is empty, and fills again as the parked runs are tried.
 */
export class MissingWorkers {
  readonly #stepsByStream = new Map<string, Set<string>>();
  readonly #arrivals = new Channel<string>();

  /**
   * Workers are announced every second, so an announcement that is missed, or comes before `add`, only costs
   * a second.
   */
  async listen(
    workers: WorkerRegistry,
    registeredSteps: RegisteredSteps,
    signal: AbortSignal,
  ): Promise<void> {
    const onPresence = (presence: WorkerPresence): void => this.#onPresence(presence);
    // The step that runs are waiting for may have been removed.
    const onChange = (stream: string): void => {
      if (this.#stepsByStream.delete(stream)) this.#arrivals.push(stream);
    };
    workers.listeners.add(onPresence);
    registeredSteps.listeners.add(onChange);
    await untilAborted(signal);
    workers.listeners.delete(onPresence);
    registeredSteps.listeners.delete(onChange);
  }

  /** The streams whose parked runs may be able to go on. */
  arrivals(signal: AbortSignal): AsyncIterable<string> {
    return this.#arrivals.read(signal);
  }

  add(stream: string, step: string): void {
    this.#stepsByStream.set(stream, (this.#stepsByStream.get(stream) ?? new Set<string>()).add(step));
  }

  has(stream: string, step: string): boolean {
    return this.#stepsByStream.get(stream)?.has(step) ?? false;
  }

  #onPresence({ stream, steps }: WorkerPresence): void {
    const missing = this.#stepsByStream.get(stream);
    if (!missing) return;
    const before = missing.size;
    for (const step of [ANY_STEP, ...steps]) missing.delete(step);
    if (missing.size < before) this.#arrivals.push(stream);
    if (missing.size === 0) this.#stepsByStream.delete(stream);
  }
}
