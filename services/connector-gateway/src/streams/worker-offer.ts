import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Msg } from "@nats-io/transport-node";
import type { Broker } from "@weir/broker";
import { type Blame, type Declined, OfferReplySchema } from "@weir/proto/weir/v1/dispatch";
import type { Report } from "@weir/proto/weir/v1/worker";
import type { Grant } from "@weir/secrets";
import { checkTurns } from "../access/turns.ts";
import { checkReport, invalid } from "./check.ts";
import { withReferences } from "./worker-values.ts";

type Reply = NonNullable<MessageInitShape<typeof OfferReplySchema>["kind"]>;

/** The answers to one dispatcher's offer, in order. After the last, nothing more is sent. */
export class Offer {
  /** Whether the worker has been sent the assignment. */
  assigned = false;
  readonly #broker: Broker;
  readonly #grant: Grant;
  readonly #message: Msg;
  readonly #run: { stream: string; runId: string };
  #answering: Promise<void> = Promise.resolve();
  #ended = false;

  constructor(
    broker: Broker,
    grant: Grant,
    message: Msg,
    { stream, runId }: { stream: string; runId: string },
  ) {
    this.#broker = broker;
    this.#grant = grant;
    this.#message = message;
    this.#run = { stream, runId };
  }

  vouch(): void {
    this.#reply({ case: "heartbeat", value: {} }, false);
  }

  decline(value: Declined): void {
    this.#reply({ case: "declined", value }, true);
  }

  /** Resolves once it is passed on or refused. It never rejects. */
  report(report: Report): Promise<void> {
    this.#answering = this.#answering.then(() => this.#pass(report));
    return this.#answering;
  }

  /** Behind the reports whose values are still being stored. */
  giveBack(blame: Blame): void {
    this.#answering = this.#answering.then(() => this.#reply({ case: "gone", value: { blame } }, true));
  }

  async #pass(report: Report): Promise<void> {
    if (this.#ended) return;
    try {
      checkTurns(this.#grant, report);
      checkReport(report);
      const effects = report.effects && (await withReferences(this.#broker, this.#run, report.effects));
      this.#reply({ case: "report", value: { ...report, effects } }, !report.more);
    } catch (error) {
      const { code, rawMessage } = ConnectError.from(error);
      if (code === Code.InvalidArgument || code === Code.PermissionDenied)
        return this.#reply({ case: "refusal", value: rawMessage }, true);
      this.#broker.log.warn({ ...this.#run, cause: rawMessage }, "could not store a turn's values");
      this.#reply({ case: "gone", value: {} }, true);
    }
  }

  #reply(kind: Reply, last: boolean): void {
    if (this.#ended) return;
    const body = toBinary(OfferReplySchema, create(OfferReplySchema, { kind }));
    const limit = this.#broker.maxBodyBytes;
    if (body.length > limit)
      throw invalid(`the turn's emits and sends come to ${body.length} bytes, and the limit is ${limit}`);
    this.#ended = last;
    // A dispatcher that lost the broker starts over, and no longer listens.
    if (this.#broker.up && !this.#broker.nats.isClosed()) this.#message.respond(body);
  }
}
