import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { encodePacket } from "@weir/packet";
import type { Signal as WireSignal } from "@weir/proto/weir/v1/stream";
import { type Action, ActionSchema } from "@weir/proto/weir/v1/worker";
import { activeTraceparent } from "@weir/telemetry/spans";
import { encodeMessage } from "../../engram/messages/encode.ts";
import type { Message } from "../../engram/messages/message.ts";
import { parentOf } from "../../engram/messages/trace.ts";
import { copyMetadata } from "../../json-text.ts";
import { WeirError } from "../../weir-error.ts";
import { millisecondsOf } from "../milliseconds.ts";
import { checkRunId } from "../run-id.ts";
import type { SendOptions, StepCancelOptions, StepEmitOptions } from "../stream-step.ts";
import { makeSignalId, type RunAddress, targetOfSignalId } from "./signal-id.ts";
import { encodeTurnValue } from "./turn-value.ts";

const TEN_YEARS_MS = 10 * 365 * 24 * 3_600_000;
/**
 * The server's own limit is much lower. This one only keeps a report small enough to reach the server, which
 * then refuses it with an error that names the real limit.
 */
const MAX_ACTION_BYTES = 8 * 1024 * 1024;
/** Roughly what an action's names and id add to the size of its body. */
const OVERHEAD_BYTES = 128;

/**
 * The emits, cancels and sends that one try of a turn asks for, in order. Nothing is sent from here: the list
 * goes into the turn's report, and takes effect only if the turn commits. Generated ids depend only on the
 * run, the step, the signal and the place in the list, so a try that follows a crash or a failure makes the
 * same ids.
 */
export class TurnActions {
  readonly list: Action[] = [];
  bytes = 0;
  readonly #run: RunAddress & { namespace: string };
  readonly #step: string;
  readonly #cause: WireSignal | undefined;

  constructor(run: RunAddress & { namespace: string }, step: string, cause: WireSignal | undefined) {
    this.#run = run;
    this.#step = step;
    this.#cause = cause;
  }

  emit(stream: string, type: string, payload: unknown = {}, options: StepEmitOptions = {}): string {
    checkRunId(options.runId);
    const target = { stream: String(stream), runId: String(options.runId || this.#run.runId) };
    const payloadJson = encodeTurnValue("payload", payload);
    const delayMs = millisecondsOf("The delay", options.delay ?? 0, TEN_YEARS_MS);
    const metadata = copyMetadata(options.metadata);
    for (const [key, value] of Object.entries(metadata))
      if (typeof value !== "string") throw invalid(`The metadata "${key}" must be a string.`);
    const elsewhere = target.stream !== this.#run.stream || target.runId !== this.#run.runId;
    const id = checkId(options.id ?? this.#nextId(delayMs > 0 && elsewhere ? target : undefined));
    const traceparent = activeTraceparent() ?? this.#cause?.traceparent;
    const value = { ...target, type: String(type), payloadJson, traceparent, id, metadata };
    this.#add(payloadJson.length, { kind: { case: "emit", value: { ...value, delayMs: BigInt(delayMs) } } });
    return id;
  }

  cancel(id: string, options: StepCancelOptions = {}): void {
    checkRunId(options.runId);
    const target = targetOfSignalId(checkId(id)) ?? this.#run;
    const value = {
      id,
      stream: String(options.stream || target.stream),
      runId: String(options.runId || target.runId),
    };
    this.#add(0, { kind: { case: "cancel", value } });
  }

  send(step: string, message: Message, options: SendOptions = {}): void {
    const { namespace = this.#run.namespace || "default" } = options;
    const traceparent = parentOf(message) ?? this.#cause?.traceparent;
    const packets = encodeMessage(message, this.#nextId(), traceparent).map((packet) => encodePacket(packet));
    const bytes = packets.reduce((sum, { length }) => sum + length, 0);
    const address = { namespace: String(namespace), step: String(step) };
    this.#add(
      bytes,
      ...packets.map((packet): ActionInit => ({ kind: { case: "send", value: { ...address, packet } } })),
    );
  }

  #nextId(target?: RunAddress): string {
    const { id = "", sequence = 0n } = this.#cause ?? {};
    const { stream, runId } = this.#run;
    return makeSignalId([stream, runId, this.#step, id, String(sequence), this.list.length], target);
  }

  #add(bodyBytes: number, ...actions: ActionInit[]): void {
    const bytes = this.bytes + bodyBytes + OVERHEAD_BYTES;
    if (bytes > MAX_ACTION_BYTES)
      throw invalid(
        `The turn's emits and sends come to ${bytes} bytes, and the limit is one broker message.`,
      );
    this.bytes = bytes;
    for (const action of actions) this.list.push(create(ActionSchema, action));
  }
}

type ActionInit = MessageInitShape<typeof ActionSchema>;

function checkId(id: string): string {
  if (typeof id === "string" && /^[!-~]{1,256}$/.test(id)) return id;
  throw invalid("A signal's id must be 1 to 256 printable ASCII characters, without spaces.");
}

function invalid(message: string): WeirError {
  return new WeirError("invalid_argument", message);
}
