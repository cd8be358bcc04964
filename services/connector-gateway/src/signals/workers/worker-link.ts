import { fromBinary, type MessageInitShape } from "@bufbuild/protobuf";
import type { Msg } from "@nats-io/transport-node";
import { type Broker, call } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { Blame, Declined } from "@weir/proto/weir/v1/dispatch";
import {
  type Assignment,
  AssignmentSchema,
  type Report,
  type StepDefinition,
  type WorkerHello,
  type WorkResponseSchema,
} from "@weir/proto/weir/v1/worker";
import type { Grant } from "@weir/secrets";
import { type Channel, messageOf, Notifier } from "@weir/tasks";
import { checkHello } from "./check-hello.ts";
import { withValues } from "./large-values.ts";
import { Offer } from "./offer-replies.ts";
import { Suspects } from "./suspect-turn-queue.ts";
import { Presence } from "./worker-availability.ts";

export const HEARTBEAT_MS = 1_000;
/** When reports with this many bytes of values are waiting to be stored, the gateway reads no more from the worker. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024;

export type Outgoing = MessageInitShape<typeof WorkResponseSchema>;

/** One worker on NATS: it takes offers for the worker's steps, and carries the reports back. */
export class WorkerLink {
  readonly #broker: Broker;
  readonly #grant: Grant;
  readonly #outgoing: Channel<Outgoing>;
  readonly #signal: AbortSignal;
  /** By assignment id, the offers that are not finished. Each takes one of the worker's slots. */
  readonly #offers = new Map<bigint, Offer>();
  readonly #suspects = new Suspects(
    (assignment) => this.#assign(assignment),
    () => this.#outgoing.push({ kind: { case: "ping", value: {} } }),
  );
  readonly #passed = new Notifier();
  #pendingBytes = 0;
  #steps: readonly StepDefinition[] = [];
  #slots = 0;
  #presence: Presence | undefined;
  #beating: NodeJS.Timeout | undefined;
  #assigned = 0n;
  #draining = false;
  #closed = false;

  constructor(broker: Broker, grant: Grant, outgoing: Channel<Outgoing>, signal: AbortSignal) {
    this.#broker = broker;
    this.#grant = grant;
    this.#outgoing = outgoing;
    this.#signal = signal;
  }

  get closed(): boolean {
    return this.#closed;
  }

  get isBehind(): boolean {
    return this.#pendingBytes > MAX_PENDING_BYTES;
  }

  async catchUp(): Promise<void> {
    await this.#passed.until(() => !this.isBehind, this.#signal);
  }

  async open({ steps, concurrency }: WorkerHello): Promise<void> {
    checkHello(steps, this.#broker.maxBodyBytes);
    this.#steps = steps;
    this.#slots = concurrency || Number.MAX_SAFE_INTEGER;
    await Promise.all([...new Set(steps.map(({ stream }) => stream))].map((each) => this.#register(each)));
    if (this.#closed) return;
    this.#presence = new Presence(this.#broker, steps, {
      onMessage: (offer) => this.#onOffer(offer),
      onError: (error) => this.#outgoing.close(error),
    });
    this.#countSlots();
    this.#outgoing.push({ kind: { case: "welcome", value: { heartbeatMs: HEARTBEAT_MS } } });
    // On a timer and not on the worker's heartbeats, so that the gateway alone judges the worker's silence.
    this.#beating = setInterval(() => this.#vouch(), HEARTBEAT_MS);
    this.#vouch();
  }

  heartbeat(): void {
    this.#suspects.onHeartbeat(performance.now());
  }

  report(report: Report): void {
    const id = report.assignmentId;
    const offer = this.#offers.get(id);
    if (!offer?.assigned) return;
    if (!report.more) this.#suspects.onFinished(id);
    const { checkpointJson, resultJson } = report.effects ?? {};
    const bytes = (checkpointJson?.length ?? 0) + (resultJson?.length ?? 0);
    this.#pendingBytes += bytes;
    offer
      .report(report)
      .then(() => {
        this.#pendingBytes -= bytes;
        this.#passed.notify();
        if (!report.more) this.#release(id);
      })
      .catch((error: unknown) => this.#outgoing.close(error));
  }

  drain(): void {
    this.#draining = true;
    this.#presence?.withdraw();
    for (const [id, offer] of this.#offers) if (!offer.assigned) this.#giveBack(id, Blame.UNSPECIFIED);
  }

  /** Gives the unfinished assignments back. Whatever the worker reports for them later is dropped. */
  close(cause: "worker" | "gateway"): void {
    const blameless = cause === "gateway" || this.#draining;
    this.#closed = true;
    clearInterval(this.#beating);
    this.drain();
    for (const id of this.#offers.keys())
      this.#giveBack(id, blameless ? Blame.UNSPECIFIED : this.#suspects.blameOf(id));
  }

  async #register(stream: string): Promise<void> {
    const request = { stream, steps: this.#steps.filter((step) => step.stream === stream) };
    await call(this.#broker, CheckpointService.method.registerSteps, request, { signal: this.#signal });
  }

  #vouch(): void {
    this.#presence?.announce({ withDefinitions: true });
    for (const offer of this.#offers.values()) offer.vouch();
  }

  #onOffer(message: Msg): void {
    const assignment = fromBinary(AssignmentSchema, message.data);
    const offer = new Offer(this.#broker, this.#grant, message, assignment);
    if (this.#draining || this.#offers.size >= this.#slots) {
      offer.decline(Declined.FULL);
      return;
    }
    // During a deploy, another worker's version of the step may subscribe to more.
    const step = this.#steps.find(
      (each) => each.stream === assignment.stream && each.name === assignment.step,
    );
    const foreign = assignment.signals.findIndex(({ type }) => !step?.signalTypes.includes(type));
    if (foreign === 0 && !assignment.firstStart) {
      offer.decline(Declined.NOT_SUBSCRIBED);
      return;
    }
    if (foreign >= 0) assignment.signals.length = foreign;

    assignment.id = ++this.#assigned;
    this.#offers.set(assignment.id, offer);
    this.#countSlots();
    this.#prepare(assignment, offer).catch((error: unknown) => {
      this.#broker.log.warn({ cause: messageOf(error) }, "could not pass an assignment on");
      this.#giveBack(assignment.id, Blame.UNSPECIFIED);
    });
  }

  async #prepare(offered: Assignment, offer: Offer): Promise<void> {
    const assignment = await withValues(this.#broker, offered);
    if (!assignment) {
      offer.decline(Declined.STALE);
      this.#release(offered.id);
    } else if (assignment.suspect) this.#suspects.add(assignment, performance.now());
    else this.#assign(assignment);
  }

  #assign(assignment: Assignment): void {
    const offer = this.#offers.get(assignment.id);
    if (!offer) return;
    offer.assign(assignment);
    this.#outgoing.push({ kind: { case: "assignment", value: assignment } });
  }

  #giveBack(id: bigint, blame: Blame): void {
    this.#offers.get(id)?.giveBack(blame);
    this.#release(id);
  }

  #release(id: bigint): void {
    this.#offers.delete(id);
    this.#countSlots();
  }

  #countSlots(): void {
    this.#presence?.setFreeSlots(this.#slots - this.#offers.size);
  }
}
