import { stringifyExactly } from "@weir/documents/long-integers";
import { copyBytes, kindOf, metadataKeys, type Packet, readEnvelope } from "@weir/packet";
import { warnOfLongInteger } from "../../long-integer-warning.ts";
import type { InboundMessage, Message } from "./message.ts";
import { isStructuredError } from "./structured-error.ts";

const PAYLOAD_JSON: PropertyDescriptor = {
  get(this: Message): string {
    return stringifyExactly(this.payload);
  },
};

/**
 * A packet as the engram sees it. The payload, inputs and transports come from the JSON envelope frame if it
 * has them, and else from the packet's own fields.
 */
export function decodeMessage(packet: Packet, done: () => void, signal: AbortSignal): InboundMessage {
  const envelope = readEnvelope(packet);
  const {
    [metadataKeys.kind]: _kind,
    [metadataKeys.messageId]: messageId = envelope?.messageId,
    [metadataKeys.timestampMs]: timestampMs = envelope?.timestampMs,
    [metadataKeys.interruptible]: interruptible,
    ...metadata
  } = { ...envelope?.metadata, ...packet.metadata };
  const transports = packet.transports.map(({ name, kind, mode, typedConfig }) => ({
    name,
    kind,
    mode,
    typedConfig: typedConfig && {
      transportRef: typedConfig.transportRef,
      modeReason: typedConfig.modeReason,
    },
  }));
  const payload = envelope?.payload ?? packet.payload;
  const kind = kindOf(packet) ?? envelope?.kind;
  const time = Number(timestampMs);
  const message = {
    ...(envelope ? {} : frameOf(packet)),
    payload,
    error: kind === "error" && isStructuredError(payload) ? payload : undefined,
    inputs: envelope?.inputs ?? packet.inputs,
    transports: envelope?.transports ?? (transports.length > 0 ? transports : undefined),
    metadata,
    kind,
    messageId,
    timestampMs: Number.isFinite(time) ? time : undefined,
    partition: packet.envelope?.partition || undefined,
    sequence: Number(packet.envelope?.sequence ?? 0),
    ...(interruptible === "false" && { interruptible: false }),
    done,
    signal,
  };
  if (payload) {
    warnOfLongInteger("An engram", envelope, "message.payloadJson", "message");
    Object.defineProperty(message, "payloadJson", PAYLOAD_JSON);
  }
  // Not enumerable, so that a message can be logged or compared as plain data.
  return Object.defineProperty(message, "signal", { enumerable: false });
}

function frameOf({ frame }: Packet): Pick<Message, "audio" | "video" | "binary"> {
  if (!frame.case) return {};
  const timestampMs = Number(frame.value.timestampMs);
  if (frame.case === "audio") {
    const { pcm, sampleRateHz, channels, codec } = frame.value;
    return { audio: { pcm: aligned(pcm), sampleRateHz, channels, codec, timestampMs } };
  }
  if (frame.case === "video") {
    const { payload, codec, width, height, raw } = frame.value;
    return { video: { payload, codec, width, height, raw, timestampMs } };
  }
  return { binary: { payload: frame.value.payload, mimeType: frame.value.mimeType, timestampMs } };
}

/** So that `new Int16Array(pcm.buffer, pcm.byteOffset, …)` works, wherever the samples lay in the packet. */
function aligned(bytes: Uint8Array): Uint8Array {
  return bytes.byteOffset % 4 === 0 ? bytes : copyBytes(bytes);
}
