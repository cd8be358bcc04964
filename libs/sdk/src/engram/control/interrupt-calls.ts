import { create } from "@bufbuild/protobuf";
import { controlProblem, interruptActions } from "@weir/packet";
import { ControlRequestSchema } from "@weir/proto/transport/v1/connector";
import type { Notifier } from "@weir/tasks";
import { WeirError } from "../../weir-error.ts";
import type { ControlMessage } from "./control-wire.ts";

export interface InterruptCall {
  id: number;
  steps: string;
  /** How many packets the engram had sent when it called. */
  sent: number;
  answer?: "done" | WeirError;
}

export function interruptRequest({ id, steps, sent }: InterruptCall): ControlMessage {
  return { customAction: interruptActions.request, metadata: { id: String(id), steps, sent: String(sent) } };
}

/**
 * The engram's calls of `ctx.interrupt` that have no answer yet, in order. The packets that it sent after the first of
 * them are held back until that is answered, or the interrupt could discard them. After a reconnect the first is sent
 * again, and the hub recognises the repeat by its id.
 */
export class InterruptCalls {
  readonly #changed: Notifier;
  readonly #open: InterruptCall[] = [];
  #lastId = 0;

  constructor(changed: Notifier) {
    this.#changed = changed;
  }

  get next(): InterruptCall | undefined {
    return this.#open[0];
  }

  /** The index of the first packet that may not be written yet. */
  get heldFrom(): number {
    return this.next?.sent ?? Number.POSITIVE_INFINITY;
  }

  add(steps: readonly string[], sent: number): InterruptCall {
    const isStepId = (step: unknown): boolean => typeof step === "string" && /^[^,\s]+$/.test(step);
    if (!Array.isArray(steps) || steps.length === 0 || !steps.every(isStepId))
      throw new WeirError(
        "invalid_argument",
        'interrupt takes a list of one or more step ids, such as ["llm", "tts"].',
      );
    const call = { id: ++this.#lastId, steps: [...new Set(steps)].join(","), sent };
    const problem = controlProblem(create(ControlRequestSchema, interruptRequest(call)));
    if (problem)
      throw new WeirError("invalid_argument", `Cannot interrupt so many steps at once: ${problem}.`);
    this.#open.push(call);
    this.#changed.notify();
    return call;
  }

  /** Takes the metadata of `interrupt.done`. */
  onAnswer({ id, code, message }: Record<string, string>): void {
    if (id === String(this.next?.id))
      this.#settle(code ? new WeirError(code, `Cannot interrupt: ${message}`) : "done");
  }

  onUnsupported(): void {
    this.#settle(new WeirError("unimplemented", "The server is too old for ctx.interrupt(). Upgrade it."));
  }

  #settle(answer: InterruptCall["answer"]): void {
    const call = this.#open.shift();
    if (call) call.answer = answer;
    this.#changed.notify();
  }
}
