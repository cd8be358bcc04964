import type { InboundMessage } from "weir";

/** Handles messages one by one. Work that an interrupt cut short is no failure, whatever it threw. */
export async function eachMessage(
  input: AsyncIterable<InboundMessage>,
  handle: (message: InboundMessage) => Promise<void>,
): Promise<void> {
  for await (const message of input) {
    try {
      await handle(message);
      message.done();
    } catch (error) {
      if (!message.signal.aborted) throw error;
    }
  }
}
