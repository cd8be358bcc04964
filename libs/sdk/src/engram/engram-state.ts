import type { Packet } from "@weir/packet";
import { Channel, Notifier } from "@weir/tasks";
import { decodeMessage } from "./decode.ts";
import type { InboundMessage } from "./message.ts";
import { Outbox } from "./outbox.ts";
import { Progress } from "./progress.ts";

/** What an engram's handler and its successive connections share. */
export class EngramState {
  readonly changed: Notifier = new Notifier();
  readonly outbox: Outbox = new Outbox(this.changed);
  readonly progress: Progress = new Progress();
  readonly input: Channel<InboundMessage>;
  /** Whether a connection has ever been accepted. */
  connected = false;

  constructor(bufferSize: number) {
    this.input = new Channel(bufferSize);
  }

  /** The handler has returned, and the gateway has everything that it sent and finished. */
  get settled(): boolean {
    const { stored, sent } = this.outbox;
    return this.input.closed && stored === sent && !this.progress.hasNews(stored);
  }

  /** Hands a packet to the handler unless it is a replay, and waits while the handler is behind. */
  async receive(packet: Packet, signal: AbortSignal): Promise<void> {
    const { partition = "", sequence = 0n } = packet.envelope ?? {};
    const pending = sequence > 0n ? this.progress.admit({ partition, sequence }) : undefined;
    if (sequence > 0n && !pending) return this.changed.notify();
    const message = decodeMessage(packet, () => {
      if (pending) pending.sentWhenDone ??= this.outbox.sent;
      this.changed.notify();
    });
    // It is admitted, so its replay would be dropped: it must be queued even if the connection ends first.
    if (!(await this.input.send(message, signal))) this.input.push(message);
  }
}
