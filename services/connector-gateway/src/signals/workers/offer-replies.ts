import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Msg } from "@nats-io/transport-node";
import type { Broker } from "@weir/broker";
import { type Blame, type Declined, OfferReplySchema } from "@weir/proto/weir/v1/dispatch";
import type { Assignment, Report } from "@weir/proto/weir/v1/worker";
import type { Grant } from "@weir/secrets";
import { checkTurns } from "../../access/check-turns.ts";
import { checkReport, invalid } from "../check-requests.ts";
import { withReferences } from "./large-values.ts";

type Reply = NonNullable<MessageInitShape<typeof OfferReplySchema>["kind"]>;

/** A refusal may quote what the worker sent. This is as much as a dead letter keeps. */
const MAX_REFUSAL_LENGTH = 2_000;

/**
 * Sends the replies to one dispatcher's offer: heartbeats, the worker's checked reports, and one final reply,
 * after which nothing is sent. Reports go out in the worker's order, even when one waits for a large value to
 * be stored, and never cover more turns than were assigned. While the broker is down replies are dropped,
 * since the dispatcher starts over.
 */
export class OfferReplies {
  readonly #broker: Broker;
  readonly #grant: Grant;
  readonly #message: Msg;
  readonly #run: { stream: string; runId: string };
  #replyChain: Promise<void> = Promise.resolve();
  #ended = false;
  /** The turns that the worker was sent and has not reported. Undefined until it is sent the assignment. */
  #unreported: number | undefined;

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

  get assigned(): boolean {
    return this.#unreported !== undefined;
  }

  /** Notes what the worker is sent, which may be fewer turns than the dispatcher offered. */
  assign({ firstStart, signals }: Assignment): void {
    this.#unreported = signals.length + (firstStart ? 1 : 0);
  }

  sendHeartbeat(): void {
    this.#reply({ case: "heartbeat", value: {} }, false);
  }

  decline(value: Declined): void {
    this.#reply({ case: "declined", value }, true);
  }

  /** Resolves once it is passed on or refused. It never rejects. */
  report(report: Report): Promise<void> {
    this.#replyChain = this.#replyChain.then(() => this.#forward(report));
    return this.#replyChain;
  }

  /**
   * Tells the dispatcher that the worker is gone. It waits for earlier reports whose values are still being
   * stored, so that they are not lost.
   */
  giveBack(blame: Blame): void {
    this.#replyChain = this.#replyChain.then(() => this.#reply({ case: "gone", value: { blame } }, true));
  }

  async #forward(report: Report): Promise<void> {
    // A report that says nothing is not passed on, so a dispatcher gets at most one for each turn, and a last one.
    if (this.#ended || (report.more && report.turns === 0 && !report.failure)) return;
    try {
      this.#count(report.turns);
      checkTurns(this.#grant, report);
      checkReport(report);
      const effects =
        report.turns > 0 && report.effects
          ? await withReferences(this.#broker, this.#run, report.effects)
          : undefined;
      const more = report.more && !report.failure;
      this.#reply({ case: "report", value: { ...report, effects, more } }, !more);
    } catch (error) {
      const { code, rawMessage } = ConnectError.from(error);
      if (code === Code.InvalidArgument || code === Code.PermissionDenied)
        return this.#reply({ case: "refusal", value: rawMessage.slice(0, MAX_REFUSAL_LENGTH) }, true);
      this.#broker.log.warn({ ...this.#run, cause: rawMessage }, "could not store a turn's values");
      this.#reply({ case: "gone", value: {} }, true);
    }
  }

  #count(turns: number): void {
    const left = this.#unreported ?? 0;
    if (turns > left) throw invalid("the worker reported more turns than it was assigned");
    this.#unreported = left - turns;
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
