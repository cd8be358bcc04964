import { create, toBinary } from "@bufbuild/protobuf";
import type { Msg, Subscription } from "@nats-io/transport-node";
import { type Broker, subjects, subscribe } from "@weir/broker";
import { WorkerPresenceSchema } from "@weir/proto/weir/v1/dispatch";
import type { StepDefinition } from "@weir/proto/weir/v1/worker";

/** For this long after a worker was full, turns may be queued for it, so a freed slot is announced at once. */
const CONTENDED_MS = 2_000;
/** What a worker without a limit announces. */
const MAX_ANNOUNCED_SLOTS = 1_024;

interface OfferListener {
  onMessage(offer: Msg): void;
  onError(error: Error): void;
}

/**
 * Subscribes to the offers for a worker's steps only while the worker has a free slot, so that NATS gives
 * them to another worker otherwise. It also announces the free slots to the dispatchers. WorkerLink repeats
 * the announcement every second, so a dispatcher that restarts soon knows of the worker again.
 */
export class OfferSubscription {
  readonly #broker: Broker;
  readonly #listener: OfferListener;
  #steps: StepDefinition[];
  #subscriptions: Subscription[] = [];
  #free = 0;
  #fullAt = Number.NEGATIVE_INFINITY;
  #pendingAnnouncement: NodeJS.Immediate | undefined;

  constructor(broker: Broker, steps: readonly StepDefinition[], listener: OfferListener) {
    this.#broker = broker;
    this.#steps = [...steps];
    this.#listener = listener;
  }

  setFreeSlots(free: number): void {
    const rose = free > this.#free;
    if (this.#free === 0) this.#fullAt = performance.now();
    this.#free = free;
    if (free === 0) this.#unsubscribe();
    if (!rose || performance.now() - this.#fullAt > CONTENDED_MS) return;
    this.#subscribe();
    // Reports come in bursts, which one announcement covers.
    this.#pendingAnnouncement ??= setImmediate(() => {
      this.#pendingAnnouncement = undefined;
      if (this.#free > 0) this.announce({ withDefinitions: false });
    });
  }

  announce({ withDefinitions }: { withDefinitions: boolean }): void {
    if (!this.#broker.up) return;
    // A dispatcher gives a free slot to the step that is named first, so the order rotates to be fair to all.
    this.#steps.push(...this.#steps.splice(0, 1));
    for (const stream of new Set(this.#steps.map((step) => step.stream))) {
      const own = this.#steps.filter((step) => step.stream === stream);
      const presence = create(WorkerPresenceSchema, {
        stream,
        steps: own.map(({ name }) => name),
        freeSlots: Math.min(this.#free, MAX_ANNOUNCED_SLOTS),
        definitions: withDefinitions ? own : [],
      });
      this.#broker.nats.publish(subjects.workerPresence, toBinary(WorkerPresenceSchema, presence));
    }
  }

  /** Stops taking offers and announcing steps, permanently. */
  withdraw(): void {
    this.#steps = [];
    this.#unsubscribe();
  }

  #subscribe(): void {
    if (this.#subscriptions.length > 0) return;
    this.#subscriptions = this.#steps.map(({ stream, name }) =>
      subscribe(this.#broker, subjects.offer(stream, name), { queue: "weir", ...this.#listener }),
    );
  }

  /** Drained, since an offer that is on its way here would otherwise go unanswered until it timed out. */
  #unsubscribe(): void {
    for (const subscription of this.#subscriptions.splice(0)) {
      if (this.#broker.up) subscription.drain().catch(() => subscription.unsubscribe());
      else subscription.unsubscribe();
    }
  }
}
