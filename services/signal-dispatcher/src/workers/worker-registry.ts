import { fromBinary } from "@bufbuild/protobuf";
import { type Broker, call, subjects, subscribe } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { type WorkerPresence, WorkerPresenceSchema } from "@weir/proto/weir/v1/dispatch";
import type { StepDefinition } from "@weir/proto/weir/v1/worker";
import { every, Notifier, pause, TaskGroup } from "@weir/tasks";
import { hasOtherTypes, type RegisteredSteps } from "./registered-steps.ts";
import { SlotQueue } from "./slot-queue.ts";

const SWEEP_MS = 1_000;
/** Workers are announced every second, so one that is silent for this long is gone. */
const ABSENT_MS = 3_000;

interface ServedStep {
  queue: SlotQueue;
  /** The versions of the step that connected workers have, keyed by the signal types that they subscribe to. */
  versions: Map<string, { definition: StepDefinition; silentSweeps: number }>;
  /** At the last sweep the step had one version, which subscribed to a type that is not registered. */
  hasUnregisteredTypes: boolean;
}

/**
 * The steps that connected workers serve, each with its versions and its SlotQueue. All the shards of a
 * replica share it, so that a free slot wakes one turn of a step, and not one in every shard. It is built
 * from the workers' announcements alone, so after a crash or a reconnect it is incomplete until they have all
 * been repeated. `untilWorkersKnown` waits for that.
 */
export class WorkerRegistry {
  readonly listeners: Set<(presence: WorkerPresence) => void> = new Set();
  readonly #broker: Broker;
  readonly #registeredSteps: RegisteredSteps;
  readonly #streams = new Map<string, Map<string, ServedStep>>();
  readonly #changed = new Notifier();
  /** The time by which every connected worker will have announced itself. Undefined while not listening. */
  #allKnownAt: number | undefined;

  constructor(broker: Broker, registeredSteps: RegisteredSteps) {
    this.#broker = broker;
    this.#registeredSteps = registeredSteps;
  }

  async listen(signal: AbortSignal): Promise<void> {
    const group = new TaskGroup(signal);
    const subscription = subscribe(this.#broker, subjects.workerPresence, {
      onError: (error) => group.fail(error),
      onMessage: ({ data }) => this.#onPresence(fromBinary(WorkerPresenceSchema, data)),
    });
    group.spawn((running) => every(SWEEP_MS, running, () => this.#dropAbsent()));
    group.spawn((running) => every(SWEEP_MS, running, () => this.#restoreRegistrations(running)));
    group.spawn(async () => {
      // A worker registers before it announces itself, so where nothing is registered, none was missed.
      const waitMs = (await this.#registeredSteps.hasAny()) ? ABSENT_MS : 0;
      this.#allKnownAt = performance.now() + waitMs;
      this.#changed.notify();
    });
    await group.join().finally(() => {
      this.#allKnownAt = undefined;
      subscription.unsubscribe();
    });
  }

  /**
   * Waits until the stream's workers have had time to be heard. Just after a start, or after an older version
   * has registered, a type that seems unwanted may be wanted by a worker that is about to announce itself.
   */
  async untilWorkersKnown(stream: string, signal: AbortSignal): Promise<void> {
    await this.#changed.until(() => this.#allKnownAt !== undefined, signal);
    const knownAt = Math.max(this.#allKnownAt ?? 0, this.#registeredSteps.narrowedAt(stream) + ABSENT_MS);
    if (knownAt > performance.now()) await pause(knownAt - performance.now(), signal);
    signal.throwIfAborted();
  }

  /** Undefined if no worker serves the step. */
  slotQueueOf(stream: string, step: string): SlotQueue | undefined {
    return this.#streams.get(stream)?.get(step)?.queue;
  }

  /** During a deploy, a signal is passed over only if no version of the step wants it. */
  signalTypesOf(stream: string, { name, signalTypes }: StepDefinition): string[] {
    const versions = this.#streams.get(stream)?.get(name)?.versions.values() ?? [];
    return signalTypes.concat(...[...versions].map(({ definition }) => definition.signalTypes));
  }

  #onPresence(presence: WorkerPresence): void {
    const steps = this.#streams.get(presence.stream) ?? new Map<string, ServedStep>();
    this.#streams.set(presence.stream, steps);
    for (const definition of presence.definitions) {
      const step = steps.get(definition.name) ?? {
        queue: new SlotQueue(),
        versions: new Map(),
        hasUnregisteredTypes: false,
      };
      steps.set(definition.name, step);
      step.versions.set(JSON.stringify(definition.signalTypes), { definition, silentSweeps: 0 });
    }
    if (presence.freeSlots > 0)
      for (const name of presence.steps) steps.get(name)?.queue.wake(presence.freeSlots);
    for (const listener of this.listeners) listener(presence);
  }

  /** Sweeps are counted, not time, so that a pause of this process is not taken for the workers' absence. */
  #dropAbsent(): void {
    for (const [stream, steps] of this.#streams) {
      for (const [name, { queue, versions }] of steps) {
        for (const [key, version] of versions)
          if (++version.silentSweeps > ABSENT_MS / SWEEP_MS) versions.delete(key);
        if (versions.size > 0) continue;
        steps.delete(name);
        // The woken turns find that the step has no worker, and their runs are parked.
        queue.wake(Number.POSITIVE_INFINITY);
      }
      if (steps.size === 0) this.#streams.delete(stream);
    }
  }

  /**
   * An old worker that reconnects during a deploy overwrites the new version's registration. Once only the
   * new version is connected, this registers it again.
   */
  async #restoreRegistrations(signal: AbortSignal): Promise<void> {
    for (const [stream, served] of this.#streams) {
      for (const { name, signalTypes } of (await this.#registeredSteps.of(stream, signal)).steps) {
        const step = served.get(name);
        if (!step) continue;
        const [only, other] = step.versions.values();
        const hasUnregisteredTypes = !other && hasOtherTypes(only?.definition.signalTypes ?? [], signalTypes);
        // Wait for two sweeps in a row. A new worker registers a moment before it announces itself, and in
        // that moment the old version would seem to be the only one.
        if (only && hasUnregisteredTypes && step.hasUnregisteredTypes) {
          const request = { stream, steps: [only.definition] };
          await call(this.#broker, CheckpointService.method.registerSteps, request, { signal });
        }
        step.hasUnregisteredTypes = hasUnregisteredTypes;
      }
    }
  }
}
