import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { ConnectError } from "@connectrpc/connect";
import type { Msg, Subscription } from "@nats-io/transport-node";
import { type Broker, call, SignalLog, subjects } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { OfferReplySchema, WorkerPresenceSchema } from "@weir/proto/weir/v1/dispatch";
import {
  AssignmentSchema,
  type Report,
  type StepDefinition,
  type WorkResponseSchema,
} from "@weir/proto/weir/v1/worker";
import { type Channel, messageOf } from "@weir/tasks";
import { checkReport, checkSteps } from "./check.ts";

export const HEARTBEAT_MS = 1_000;

export type Outgoing = MessageInitShape<typeof WorkResponseSchema>;

/** One worker's presence on NATS: it takes offers for the worker's steps, and carries the reports back. */
export class WorkerLink {
  readonly #broker: Broker;
  readonly #outgoing: Channel<Outgoing>;
  readonly #signal: AbortSignal;
  /** By assignment id, the offers that the worker has yet to finish. */
  readonly #offers = new Map<bigint, Msg>();
  #subscriptions: Subscription[] = [];
  #presences: Uint8Array[] = [];
  #beating: NodeJS.Timeout | undefined;
  #assigned = 0n;
  #closed = false;

  constructor(broker: Broker, outgoing: Channel<Outgoing>, signal: AbortSignal) {
    this.#broker = broker;
    this.#outgoing = outgoing;
    this.#signal = signal;
  }

  get closed(): boolean {
    return this.#closed;
  }

  async open(steps: readonly StepDefinition[]): Promise<void> {
    checkSteps(steps);
    const streams = [...new Set(steps.map(({ stream }) => stream))];
    const presences = await Promise.all(streams.map((stream) => this.#register(stream, steps)));
    if (this.#closed) return;
    this.#presences = presences;
    this.#subscriptions = steps.map(({ stream, name }) =>
      this.#broker.nats.subscribe(subjects.offer(stream, name), {
        queue: "weir",
        callback: (error, offer) => (error ? this.#outgoing.close(error) : this.#onOffer(offer)),
      }),
    );
    this.#outgoing.push({ kind: { case: "welcome", value: { heartbeatMs: HEARTBEAT_MS } } });
    // On a timer and not on the worker's heartbeats, so that the gateway alone judges the worker's silence.
    this.#beating = setInterval(() => this.#vouch(), HEARTBEAT_MS);
    this.#vouch();
  }

  report(report: Report): void {
    const offer = this.#offers.get(report.assignmentId);
    if (!offer) return;
    if (!report.more) this.#offers.delete(report.assignmentId);
    try {
      checkReport(report);
      this.#reply(offer, { kind: { case: "report", value: report } });
    } catch (error) {
      this.#offers.delete(report.assignmentId);
      this.#reply(offer, { kind: { case: "refusal", value: ConnectError.from(error).rawMessage } });
    }
  }

  drain(): void {
    for (const subscription of this.#subscriptions) subscription.unsubscribe();
    this.#subscriptions = [];
    this.#presences = [];
  }

  /** Gives the unfinished assignments back. Whatever the worker reports for them later is dropped. */
  close(): void {
    this.#closed = true;
    clearInterval(this.#beating);
    this.drain();
    for (const id of this.#offers.keys()) this.#giveBack(id);
  }

  /** Returns the presence to publish for the stream. */
  async #register(stream: string, all: readonly StepDefinition[]): Promise<Uint8Array> {
    const steps = all.filter((step) => step.stream === stream);
    const { registerSteps } = CheckpointService.method;
    const { revision } = await call(this.#broker, registerSteps, { stream, steps }, { signal: this.#signal });
    const presence = { stream, steps: steps.map(({ name }) => name), stepsRevision: revision };
    return toBinary(WorkerPresenceSchema, create(WorkerPresenceSchema, presence));
  }

  #vouch(): void {
    if (!this.#broker.up) return;
    for (const presence of this.#presences) this.#broker.nats.publish(subjects.workerPresence, presence);
    for (const offer of this.#offers.values()) this.#reply(offer, { kind: { case: "heartbeat", value: {} } });
  }

  #onOffer(offer: Msg): void {
    const id = ++this.#assigned;
    this.#offers.set(id, offer);
    this.#assign(id, offer).catch((error: unknown) => {
      this.#broker.log.warn({ cause: messageOf(error) }, "could not pass an assignment on");
      this.#giveBack(id);
    });
  }

  async #assign(id: bigint, offer: Msg): Promise<void> {
    const assignment = { ...fromBinary(AssignmentSchema, offer.data), id };
    // The dispatcher leaves out a payload that does not fit in one message beside the checkpoint.
    for (const signal of assignment.signals.filter(({ payloadJson }) => payloadJson.length === 0)) {
      const body = await new SignalLog(this.#broker).body(Number(signal.sequence));
      signal.payloadJson = body.length > 0 ? body : Buffer.from("{}");
    }
    this.#outgoing.push({ kind: { case: "assignment", value: assignment } });
  }

  #giveBack(id: bigint): void {
    const offer = this.#offers.get(id);
    this.#offers.delete(id);
    if (offer) this.#reply(offer, { kind: { case: "gone", value: {} } });
  }

  #reply(offer: Msg, reply: MessageInitShape<typeof OfferReplySchema>): void {
    const body = toBinary(OfferReplySchema, create(OfferReplySchema, reply));
    const limit = this.#broker.maxBodyBytes;
    if (body.length > limit)
      throw new Error(
        `the checkpoint, result and emits come to ${body.length} bytes, and the limit is ${limit}`,
      );
    // A dispatcher that lost the broker starts over, and no longer listens.
    if (this.#broker.up) offer.respond(body);
  }
}
