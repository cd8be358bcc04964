import { Code, ConnectError } from "@connectrpc/connect";
import { codeToString } from "@connectrpc/connect/protocol-connect";
import { Channel } from "@weir/tasks";
import type { InterruptRequest } from "../session/session-interrupts.ts";
import type { DataControlPair } from "./data-control-pair.ts";

const MAX_WAITING = 64;
/** Refusals that go into the answer. Any other failure ends the call, and the client asks again on its next. */
const REFUSALS = [Code.NotFound, Code.InvalidArgument, Code.FailedPrecondition];

/**
 * The interrupts that a Control call has asked for, which go to the hub one at a time. They wait here so that the call's
 * other messages are read meanwhile: the hub may be waiting for this very client to say that it has heard.
 */
export class InterruptRequests {
  readonly #pair: DataControlPair;
  readonly #waiting = new Channel<InterruptRequest>();

  constructor(pair: DataControlPair) {
    this.#pair = pair;
  }

  add(request: InterruptRequest): void {
    if (this.#waiting.size >= MAX_WAITING)
      throw new ConnectError(
        `${MAX_WAITING} interrupts await their answer, which is the most`,
        Code.InvalidArgument,
      );
    this.#waiting.push(request);
  }

  /** Lasts until `signal` aborts. `answer` gets the metadata of each `interrupt.done`. */
  async serve(
    answer: (metadata: Record<string, string>) => Promise<unknown>,
    signal: AbortSignal,
  ): Promise<void> {
    const pair = this.#pair;
    for await (const request of this.#waiting.read(signal)) {
      await pair.changed.until(() => pair.session !== undefined && pair.link !== undefined, signal);
      if (!pair.session || signal.aborted) return;
      const refusal = await pair.session.interrupt(request, signal).then(() => undefined, ConnectError.from);
      if (signal.aborted) return;
      if (refusal && !REFUSALS.includes(refusal.code)) throw refusal;
      const problem = refusal && { code: codeToString(refusal.code), message: refusal.rawMessage };
      await answer({ id: String(request.id), ...problem });
    }
  }
}
