import { hasEnvelopeFrame, type Packet } from "@weir/packet";

export type Direction = "upstream" | "downstream";

/**
 * The media formats seen on a step's packets, as CONNECTOR_CAPABILITIES lists them. It lasts as long as its
 * DataControlPair, and a new pair learns them again from its first packets.
 */
export class ObservedCapabilities {
  /** Replaced on each change, so that a reader can detect one by identity. */
  latest: Record<string, string> | undefined;
  /**
   * By direction. Otherwise a step that receives one format and sends another would change `latest` with
   * every packet.
   */
  readonly #seen: Record<Direction, Record<string, string>> = { upstream: {}, downstream: {} };

  /** Whether `latest` has changed. */
  observe(direction: Direction, packet: Packet): boolean {
    const format = formatOf(packet);
    if (!format || includes(this.#seen[direction], format)) return false;
    Object.assign(this.#seen[direction], format);
    if (this.latest && includes(this.latest, format)) return false;
    this.latest = { ...this.latest, ...format };
    return true;
  }
}

function includes(known: Record<string, string>, format: Record<string, string>): boolean {
  for (const key in format) if (known[key] !== format[key]) return false;
  return true;
}

function formatOf(packet: Packet): Record<string, string> | undefined {
  const { frame } = packet;
  switch (frame.case) {
    case "audio":
      return {
        "audio.codec": frame.value.codec || "pcm16",
        "audio.sample_rate_hz": String(frame.value.sampleRateHz),
        "audio.channels": String(frame.value.channels),
      };
    case "video":
      return { "video.codec": frame.value.codec || "raw" };
    case "binary":
      return hasEnvelopeFrame(packet) ? undefined : { "binary.mime": frame.value.mimeType };
    default:
      return undefined;
  }
}
