import { randomUUID } from "node:crypto";
import type { EngramContext, EngramOutput, InboundMessage } from "@weir/sdk";
import { type CallEvent, type CallPacket, type CallStep, callPacketSchema } from "../call-events.ts";
import { type Ledger, now } from "../ledger.ts";
import type { Client } from "./client.ts";

/** The caller says this many words in a call. */
export const WORDS = 12;
/** The words come in sentences of three, and the middle one is a question. */
export const SENTENCE = 3;

export function isQuestion(word: number): boolean {
  return word % SENTENCE === 2;
}

type PacketDraft = Omit<CallPacket, "sender" | "serial" | "sentAt">;

/** One handler of a step of a call. It notes in the ledger all that the handler sends, gets and is told. */
export class CallHandler {
  readonly #ledger: Ledger;
  readonly #output: EngramOutput;
  readonly #ctx: EngramContext;
  readonly #who: { step: CallStep; handler: string };
  readonly #watched = new Set<string>();
  #serial = 0;

  constructor({ ledger, name }: Client, step: CallStep, output: EngramOutput, ctx: EngramContext) {
    this.#ledger = ledger;
    this.#output = output;
    this.#ctx = ctx;
    this.#who = { step, handler: `${name}/${randomUUID().slice(0, 8)}` };
    this.#note({ ...this.#who, type: "began" });
  }

  /** Gives each packet to `handle` and then calls it done. False if the handler was stopped before its input ended. */
  async read(
    input: AsyncIterable<InboundMessage>,
    handle: (packet: CallPacket, signal: AbortSignal) => Promise<unknown>,
  ): Promise<boolean> {
    for await (const message of input) {
      const packet = callPacketSchema.parse(message.payload);
      this.#note({ ...this.#who, type: "got", packet });
      if (packet.question) this.#watch(packet.question, message.signal);
      await handle(packet, message.signal);
      message.done();
    }
    if (this.#ctx.signal.aborted) return false;
    this.#note({ ...this.#who, type: "input-ended" });
    return true;
  }

  /** Only a transcript is marked `interruptible: false`. Any other that is `kept` depends on the interrupt's own rules. */
  send(draft: PacketDraft): Promise<void> {
    const packet = { ...draft, sender: this.#who.handler, serial: ++this.#serial, sentAt: now() };
    this.#note({ ...this.#who, type: "sent", packet });
    return this.#output.send({ payload: packet, interruptible: draft.type !== "transcript" });
  }

  async interrupt(steps: readonly CallStep[]): Promise<void> {
    this.#note({ ...this.#who, type: "interrupting" });
    await this.#ctx.interrupt(steps);
    this.#note({ ...this.#who, type: "interrupted" });
  }

  /** Call it before the handler ends its output, or returns. */
  noteClosing(): void {
    this.#note({ ...this.#who, type: "closing" });
  }

  #watch(question: string, signal: AbortSignal): void {
    if (this.#watched.has(question)) return;
    this.#watched.add(question);
    signal.addEventListener("abort", () => {
      if (!this.#ctx.signal.aborted) this.#note({ ...this.#who, type: "aborted", question });
    });
  }

  #note(event: CallEvent): void {
    this.#ledger.append({ kind: "call", call: this.#ctx.run, event, time: now() });
  }
}
