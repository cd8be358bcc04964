import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Msg, nuid } from "@nats-io/transport-node";
import { ANY, type Broker, subjects, subscribe } from "@weir/broker";
import { Blame, Declined, OfferReplySchema } from "@weir/proto/weir/v1/dispatch";
import { type Assignment, AssignmentSchema, type Report } from "@weir/proto/weir/v1/worker";
import { Channel, TaskGroup } from "@weir/tasks";

/**
 * A gateway sends a heartbeat every second for each assignment that it has. After this much silence it is
 * taken for dead.
 */
const SILENT_MS = 4_000;
/**
 * The end of that silence has a timer of its own. After a pause of this process, a single timer would fire
 * before the heartbeats that came meanwhile were read.
 */
const GRACE_MS = 1_500;
const NO_RESPONDERS = 503;

export type OfferAnswer =
  | { kind: "report"; report: Report }
  | { kind: "refused"; reason: string }
  | { kind: "lost"; blame: Blame }
  /** Every worker of the step is full, or there is none. */
  | { kind: "no-slot" }
  | { kind: "not-subscribed" }
  | { kind: "stale" };

/**
 * Offers assignments to workers. The broker picks one among the gateways' subscriptions for the step. This
 * holds a handler for each open offer, under a reply subject that is never used again, so a late answer
 * cannot be taken for that of a newer offer. After a crash the answers go unheard and uncommitted, and the
 * shard's next owner offers the turns again.
 */
export class OfferSender {
  readonly #broker: Broker;
  readonly #id = nuid.next();
  readonly #replyHandlers = new Map<string, (reply: Msg) => void>();
  #count = 0;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  async listen(signal: AbortSignal): Promise<void> {
    const group = new TaskGroup(signal);
    const subscription = subscribe(this.#broker, subjects.offerReply(this.#id, ANY), {
      onError: (error) => group.fail(error),
      onMessage: (reply) => this.#replyHandlers.get(reply.subject)?.(reply),
    });
    await group.join().finally(() => subscription.unsubscribe());
  }

  /** The answers to one assignment. Once the caller stops reading, nothing that the worker reports is heard. */
  async *offer(assignment: Assignment, signal: AbortSignal): AsyncGenerator<OfferAnswer, void, undefined> {
    const reply = subjects.offerReply(this.#id, ++this.#count);
    const answers = new Channel<OfferAnswer>();
    let grace: NodeJS.Timeout | undefined;
    const silence = setTimeout(() => {
      grace = setTimeout(() => answers.push({ kind: "lost", blame: Blame.UNSPECIFIED }), GRACE_MS);
    }, SILENT_MS - GRACE_MS);
    this.#replyHandlers.set(reply, (message) => {
      clearTimeout(grace);
      silence.refresh();
      const answer = answerOf(message);
      if (answer) answers.push(answer);
    });
    try {
      const subject = subjects.offer(assignment.stream, assignment.step);
      this.#broker.nats.publish(subject, this.#encode(assignment), { reply });
      for await (const answer of answers.read(signal)) {
        yield answer;
        if (answer.kind !== "report" || !answer.report.more) return;
      }
    } finally {
      clearTimeout(silence);
      clearTimeout(grace);
      this.#replyHandlers.delete(reply);
    }
  }

  /** A payload that does not fit beside the checkpoint is left out, and the gateway reads it from the log. */
  #encode(assignment: Assignment): Uint8Array {
    const whole = toBinary(AssignmentSchema, assignment);
    if (whole.length <= this.#broker.maxBodyBytes) return whole;
    const signals = assignment.signals.map((signal) => ({ ...signal, payloadJson: new Uint8Array() }));
    return toBinary(AssignmentSchema, { ...assignment, signals });
  }
}

/** Undefined for a heartbeat. */
function answerOf({ headers, data }: Msg): OfferAnswer | undefined {
  if (headers?.code === NO_RESPONDERS) return { kind: "no-slot" };
  const { kind } = fromBinary(OfferReplySchema, data);
  if (kind.case === "report") return { kind: "report", report: kind.value };
  if (kind.case === "refusal") return { kind: "refused", reason: kind.value };
  if (kind.case === "gone") return { kind: "lost", blame: kind.value.blame };
  if (kind.case !== "declined") return undefined;
  if (kind.value === Declined.STALE) return { kind: "stale" };
  return { kind: kind.value === Declined.NOT_SUBSCRIBED ? "not-subscribed" : "no-slot" };
}
