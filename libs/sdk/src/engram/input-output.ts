import { yieldIfBusy } from "../platform.ts";
import { WeirError } from "../weir-error.ts";
import type { EngramState } from "./engram-state.ts";
import { encodeMessage } from "./messages/encode.ts";
import type { EngramContext, EngramOutput, InboundMessage } from "./messages/message.ts";
import { type Sender, traceSend } from "./messages/trace.ts";

/** The handler's input. A second `for await` over it goes on where the first left off. */
export function inputOf(state: EngramState, signal: AbortSignal): AsyncIterable<InboundMessage> {
  return {
    [Symbol.asyncIterator](): AsyncIterator<InboundMessage> {
      const messages = state.input.read(signal);
      return {
        async next(): Promise<IteratorResult<InboundMessage>> {
          for (;;) {
            state.inputReads++;
            const next = await messages.next();
            // One socket read can wake many engrams at once. Yielding after the wait, and not before it, lets
            // their receipts be written between one busy handler and the next.
            await yieldIfBusy();
            if (next.done) return next;
            state.onRead(next.value);
            if (!state.interrupts.discards(next.value.stamp))
              return { done: false, value: next.value.message };
            state.countDiscarded(1);
          }
        },
      };
    },
  };
}

/** The handler's output. `linked` aborts when the engram has stopped connecting for good. */
export function outputOf(state: EngramState, sender: Sender, linked: AbortSignal): EngramOutput {
  const { resendBuffer, changed, settings } = state;
  const hasRoom = (): boolean => resendBuffer.unwritten <= settings.bufferSize;
  const disconnected = (): WeirError => disconnection(state);
  return {
    async send(message): Promise<void> {
      if (state.returned)
        throw new WeirError("failed_precondition", "The engram has returned, so its output is closed.");
      if (state.output === "finished")
        throw new WeirError("canceled", "The step was ended, so its output is closed.");
      if (state.output !== "open")
        throw new WeirError("failed_precondition", "output.end() was called, so the output is closed.");
      if (linked.aborted) throw disconnected();
      const traceparent = traceSend(sender, message);
      // The packets are queued before waiting for room. Calls that are not awaited so keep their order, and
      // the receipt of a `done()` that follows waits for this message too.
      for (const packet of encodeMessage(message, resendBuffer.producer, traceparent))
        resendBuffer.add(packet);
      if (!(await changed.until(hasRoom, linked))) throw disconnected();
      await yieldIfBusy();
    },
    async end(): Promise<void> {
      const isFirst = state.output === "open";
      if (isFirst) state.output = "ending";
      state.commands.releaseOutput();
      changed.notify();
      await changed.until(() => state.output !== "ending", linked);
      if (state.output === "unsupported")
        throw new WeirError("unimplemented", "The server is too old for output.end(). Upgrade it.");
      if (isFirst && state.output === "finished")
        throw new WeirError("canceled", "The step was ended before its last messages were stored.");
      // The end of the last step ends the run, which may be heard of first.
      if (state.output === "ending" && state.endedAs !== "Succeeded") throw disconnected();
    },
    async flush(): Promise<void> {
      const { sent } = resendBuffer;
      if (resendBuffer.stored < sent && !(await changed.until(() => resendBuffer.stored >= sent, linked)))
        throw disconnected();
    },
  };
}

/** The handler's `ctx.interrupt`. */
export function interruptOf(state: EngramState, linked: AbortSignal): EngramContext["interrupt"] {
  return async (steps) => {
    if (state.returned)
      throw new WeirError("failed_precondition", "The engram has returned, so it cannot interrupt.");
    if (linked.aborted) throw disconnection(state);
    const call = state.interruptCalls.add(steps, state.resendBuffer.sent);
    if (!(await state.changed.until(() => call.answer !== undefined, linked))) throw disconnection(state);
    if (call.answer instanceof WeirError) throw call.answer;
  };
}

function disconnection({ endedAs }: EngramState): WeirError {
  return new WeirError(
    "canceled",
    endedAs === undefined ? "The engram is no longer connected." : `The run has ended (${endedAs}).`,
  );
}
