import { type Broker, subjects } from "@weir/broker";
import { messageOf } from "@weir/tasks";
import type { PacketView } from "../routing/packet-view.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import { eventTimeOf } from "./event-time.ts";
import type { PacketCounts } from "./packet-counts.ts";
import { recordedPacket } from "./recorded-packet.ts";

const DEFAULT_RETENTION_SECONDS = 24 * 3_600;
/** Ten years. The broker refuses a time that overflows its nanoseconds. */
const LONGEST_RETENTION_SECONDS = 3_650 * DEFAULT_RETENTION_SECONDS;

/**
 * Looks at each packet that a run's steps send: counts it, moves the watermark, and records it if the settings ask.
 * It holds the recorded lines until `flush`. A failure to store them is counted and never stops routing. After a
 * crash, packets that are read again from the ingress log may be recorded twice.
 */
export class PacketObserver {
  readonly #broker: Broker;
  readonly #run: { namespace: string; name: string };
  readonly #counts: PacketCounts;
  /** Each step's messages for the recording: lines of JSON. */
  readonly #unwritten = new Map<PlannedStep, { lines: string[]; bytes: number }[]>();

  constructor(broker: Broker, run: { namespace: string; name: string }, counts: PacketCounts) {
    this.#broker = broker;
    this.#run = run;
    this.#counts = counts;
  }

  observe(sender: PlannedStep, view: PacketView, time: number): void {
    const counts = this.#counts.of(sender.id);
    const { observability, recording } = sender.settings;
    counts.sent++;
    const eventTime =
      observability.watermark.enabled && eventTimeOf(view, observability.watermark.timestampSource);
    if (eventTime) counts.watermark = Math.max(counts.watermark ?? 0, eventTime);
    if (recording.mode === "off" || Math.random() * 100 >= recording.sampleRate) return;
    counts.recorded++;
    this.#queue(
      sender,
      JSON.stringify({
        time: new Date(time).toISOString(),
        step: sender.id,
        ...recordedPacket(view, recording),
      }),
    );
  }

  get hasUnwritten(): boolean {
    return this.#unwritten.size > 0;
  }

  async flush(): Promise<void> {
    const unwritten = [...this.#unwritten];
    this.#unwritten.clear();
    for (const [{ id, settings }, messages] of unwritten) {
      const subject = subjects.recording(this.#run.namespace, this.#run.name, id);
      const ttl = `${Math.min(settings.recording.retentionSeconds || DEFAULT_RETENTION_SECONDS, LONGEST_RETENTION_SECONDS)}s`;
      for (const { lines } of messages) {
        // A recording that cannot be stored must not stop the packets.
        await this.#broker.js
          .publish(subject, lines.join("\n"), { ttl })
          .catch((error: unknown) => this.#counts.drop(id, "not_recorded", messageOf(error), lines.length));
      }
    }
  }

  #queue(sender: PlannedStep, line: string): void {
    const bytes = Buffer.byteLength(line) + 1;
    const { maxBodyBytes } = this.#broker;
    if (bytes > maxBodyBytes) return;
    const messages = this.#unwritten.get(sender) ?? [];
    this.#unwritten.set(sender, messages);
    const last = messages.at(-1);
    if (last && last.bytes + bytes <= maxBodyBytes) {
      last.lines.push(line);
      last.bytes += bytes;
    } else {
      messages.push({ lines: [line], bytes });
    }
  }
}
