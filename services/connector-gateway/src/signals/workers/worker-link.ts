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
import { OfferReplies } from "./offer-replies.ts";
import { OfferSubscription } from "./offer-subscription.ts";
import { SuspectTurnQueue } from "./suspect-turn-queue.ts";

export const HEARTBEAT_MS = 1_000;
/** When reports with this many bytes of values are waiting to be stored, the gateway reads no more from the worker. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024;

export type WorkResponseInit = MessageInitShape<typeof WorkResponseSchema>;

/**
 * Stands in for one connected worker on NATS: it takes dispatchers' offers for the worker's steps, and
 * carries the reports back. It holds the unfinished offers, never more than the worker has slots. When the
 * worker goes, each is given back to its dispatcher. If the gateway crashes, the offers' heartbeats stop, and
 * the dispatchers offer the turns again.
 */
export class WorkerLink {
  readonly #broker: Broker;
  readonly #grant: Grant;
  readonly #outgoing: Channel<WorkResponseInit>;
  readonly #signal: AbortSignal;
  /** By assignment id, the offers that are not finished. Each takes one of the worker's slots. */
  readonly #offers = new Map<bigint, OfferReplies>();
  readonly #suspects = new SuspectTurnQueue(
    (assignment) => this.#assign(assignment),
    () => this.#outgoing.push({ kind: { case: "ping", value: {} } }),
  );
  readonly #reportForwarded = new Notifier();
  #pendingBytes = 0;
  #steps: readonly StepDefinition[] = [];
  #slots = 0;
  #offerSubscription: OfferSubscription | undefined;
  #heartbeatTimer: NodeJS.Timeout | undefined;
  #lastAssignmentId = 0n;
  #draining = false;
  #closed = false;

  constructor(broker: Broker, grant: Grant, outgoing: Channel<WorkResponseInit>, signal: AbortSignal) {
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
    await this.#reportForwarded.until(() => !this.isBehind, this.#signal);
  }

  async open({ steps, concurrency }: WorkerHello): Promise<void> {
    checkHello(steps, this.#broker.maxBodyBytes);
    this.#steps = steps;
    this.#slots = concurrency || Number.MAX_SAFE_INTEGER;
    await Promise.all([...new Set(steps.map(({ stream }) => stream))].map((each) => this.#register(each)));
    if (this.#closed) return;
    this.#offerSubscription = new OfferSubscription(this.#broker, steps, {
      onMessage: (offer) => this.#onOffer(offer),
      onError: (error) => this.#outgoing.close(error),
    });
    this.#countSlots();
    this.#outgoing.push({ kind: { case: "welcome", value: { heartbeatMs: HEARTBEAT_MS } } });
    // The dispatchers get heartbeats on a timer, and not as the worker's own arrive. So they never time a
    // worker out while its gateway lives; the SilenceTimer alone decides that.
    this.#heartbeatTimer = setInterval(() => this.#sendHeartbeats(), HEARTBEAT_MS);
    this.#sendHeartbeats();
  }

  heartbeat(): void {
    this.#suspects.onHeartbeat(performance.now());
  }

  report(report: Report): void {
    const id = report.assignmentId;
    const replies = this.#offers.get(id);
    if (!replies?.assigned) return;
    if (!report.more) this.#suspects.onFinished(id);
    const { checkpointJson, resultJson } = report.effects ?? {};
    const bytes = (checkpointJson?.length ?? 0) + (resultJson?.length ?? 0);
    this.#pendingBytes += bytes;
    replies
      .report(report)
      .then(() => {
        this.#pendingBytes -= bytes;
        this.#reportForwarded.notify();
        if (!report.more) this.#release(id);
      })
      .catch((error: unknown) => this.#outgoing.close(error));
  }

  drain(): void {
    this.#draining = true;
    this.#offerSubscription?.withdraw();
    for (const [id, replies] of this.#offers) if (!replies.assigned) this.#giveBack(id, Blame.UNSPECIFIED);
  }

  /** Gives the unfinished assignments back. Whatever the worker reports for them later is dropped. */
  close(cause: "worker" | "gateway"): void {
    const blameless = cause === "gateway" || this.#draining;
    this.#closed = true;
    clearInterval(this.#heartbeatTimer);
    this.drain();
    for (const id of this.#offers.keys())
      this.#giveBack(id, blameless ? Blame.UNSPECIFIED : this.#suspects.blameOf(id));
  }

  async #register(stream: string): Promise<void> {
    const request = { stream, steps: this.#steps.filter((step) => step.stream === stream) };
    await call(this.#broker, CheckpointService.method.registerSteps, request, { signal: this.#signal });
  }

  #sendHeartbeats(): void {
    this.#offerSubscription?.announce({ withDefinitions: true });
    for (const replies of this.#offers.values()) replies.sendHeartbeat();
  }

  #onOffer(message: Msg): void {
    const assignment = fromBinary(AssignmentSchema, message.data);
    const replies = new OfferReplies(this.#broker, this.#grant, message, assignment);
    if (this.#draining || this.#offers.size >= this.#slots) {
      replies.decline(Declined.FULL);
      return;
    }
    // During a deploy, another worker's version of the step may subscribe to more signal types. This worker
    // gets only the signals before the first one that its version does not know.
    const step = this.#steps.find(
      (each) => each.stream === assignment.stream && each.name === assignment.step,
    );
    const foreign = assignment.signals.findIndex(({ type }) => !step?.signalTypes.includes(type));
    if (foreign === 0 && !assignment.firstStart) {
      replies.decline(Declined.NOT_SUBSCRIBED);
      return;
    }
    if (foreign >= 0) assignment.signals.length = foreign;

    assignment.id = ++this.#lastAssignmentId;
    this.#offers.set(assignment.id, replies);
    this.#countSlots();
    this.#prepare(assignment, replies).catch((error: unknown) => {
      this.#broker.log.warn({ cause: messageOf(error) }, "could not pass an assignment on");
      this.#giveBack(assignment.id, Blame.UNSPECIFIED);
    });
  }

  async #prepare(offered: Assignment, replies: OfferReplies): Promise<void> {
    const assignment = await withValues(this.#broker, offered);
    if (!assignment) {
      replies.decline(Declined.STALE);
      this.#release(offered.id);
    } else if (assignment.suspect) this.#suspects.add(assignment, performance.now());
    else this.#assign(assignment);
  }

  #assign(assignment: Assignment): void {
    const replies = this.#offers.get(assignment.id);
    if (!replies) return;
    replies.assign(assignment);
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
    this.#offerSubscription?.setFreeSlots(this.#slots - this.#offers.size);
  }
}
