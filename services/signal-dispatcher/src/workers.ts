import { fromBinary } from "@bufbuild/protobuf";
import { type Broker, call, subjects } from "@weir/broker";
import { CheckpointService, type GetStepsResponse } from "@weir/proto/weir/v1/checkpoint";
import { type WorkerPresence, WorkerPresenceSchema } from "@weir/proto/weir/v1/dispatch";
import type { StepDefinition } from "@weir/proto/weir/v1/worker";
import { Channel, untilAborted } from "@weir/tasks";

/** In place of a step's name, for a stream that has no steps yet. No step has an empty name. */
export const ANY_STEP = "";

/** What a shard knows of workers: each stream's steps, and which of them it found nobody to run. */
export class Workers {
  readonly #broker: Broker;
  readonly #steps = new Map<string, GetStepsResponse>();
  readonly #missing = new Map<string, Set<string>>();
  readonly #arrivals = new Channel<string>();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Presence is repeated every second, so one that is missed or comes too early only costs a second. */
  async listen(signal: AbortSignal): Promise<void> {
    const subscription = this.#broker.nats.subscribe(subjects.workerPresence, {
      callback: (error, { data }) =>
        error ? this.#arrivals.close(error) : this.#onPresence(fromBinary(WorkerPresenceSchema, data)),
    });
    await untilAborted(signal);
    subscription.unsubscribe();
  }

  /** The streams for which a missing worker has come. */
  arrivals(signal: AbortSignal): AsyncIterable<string> {
    return this.#arrivals.read(signal);
  }

  async stepsOf(stream: string, signal: AbortSignal): Promise<StepDefinition[]> {
    const known = this.#steps.get(stream);
    if (known) return known.steps;
    const read = await call(this.#broker, CheckpointService.method.getSteps, { stream }, { signal });
    if (read.steps.length > 0) this.#steps.set(stream, read);
    return read.steps;
  }

  forgetSteps(stream: string): void {
    this.#steps.delete(stream);
  }

  markMissing(stream: string, step: string): void {
    this.#missing.set(stream, (this.#missing.get(stream) ?? new Set<string>()).add(step));
  }

  isMissing(stream: string, step: string): boolean {
    return this.#missing.get(stream)?.has(step) ?? false;
  }

  #onPresence({ stream, steps, stepsRevision }: WorkerPresence): void {
    const known = this.#steps.get(stream);
    if (known && known.revision < stepsRevision) this.forgetSteps(stream);
    const missing = this.#missing.get(stream);
    if (!missing) return;
    const before = missing.size;
    for (const step of [ANY_STEP, ...steps]) missing.delete(step);
    if (missing.size < before) this.#arrivals.push(stream);
    if (missing.size === 0) this.#missing.delete(stream);
  }
}
