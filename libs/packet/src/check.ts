import type { AudioFrame, VideoFrame } from "@weir/proto/transport/v1/packet";
import {
  atMostCharacters,
  firstProblem,
  inRange,
  MAX_FRAME_BYTES,
  MAX_MESSAGE_BYTES,
  metadataProblem,
  type Problem,
} from "./bounds.ts";
import { streamEnvelopeProblem } from "./chunks/check-chunk.ts";
import { type Envelope, envelopeSizeProblem, hasEnvelopeFrame, readEnvelope } from "./envelope.ts";
import { metadataKeys } from "./names.ts";
import { nestingProblem } from "./nesting.ts";
import { isChunk, isIdleKind, type Packet } from "./packet.ts";
import { ERROR_KIND, structuredErrorProblem } from "./structured-error.ts";

type Transport = NonNullable<Envelope["transports"]>[number];

const NO_CONTENT =
  "a message needs audio, video, binary, payload, inputs or transports; metadata alone is not enough";

export interface CheckOptions {
  /** The packet is a message before it is split or after it is reassembled: its binary frame may have 64 MiB. */
  whole?: boolean;
}

/** Why the contract refuses a packet, or undefined if it is valid. */
export function packetProblem(packet: Packet, { whole = false }: CheckOptions = {}): Problem {
  const { frame, metadata, transports } = packet;
  if (!frame.case && !hasJson(packet)) return NO_CONTENT;
  return (
    frameProblem(frame, whole ? MAX_MESSAGE_BYTES : MAX_FRAME_BYTES) ??
    metadataProblem(metadata) ??
    kindProblem(metadata[metadataKeys.kind]) ??
    transportsProblem(transports) ??
    streamEnvelopeProblem(packet) ??
    // What a chunk holds can be judged only once its message is whole.
    (isChunk(packet) ? undefined : contentProblem(packet))
  );
}

export function kindProblem(kind: string | undefined): Problem {
  return kind === undefined || /^[\w.-]*$/.test(kind)
    ? undefined
    : `kind ${JSON.stringify(kind.slice(0, 128))} may hold only letters, digits, ".", "_" and "-"`;
}

function hasJson({
  payload,
  inputs,
  transports,
}: Pick<Envelope, "payload" | "inputs" | "transports">): boolean {
  return Boolean(payload || inputs || transports?.length);
}

function contentProblem(packet: Packet): Problem {
  const oversized = envelopeSizeProblem(packet);
  if (oversized) return oversized;
  const envelope = readEnvelope(packet);
  if (!envelope && hasEnvelopeFrame(packet))
    return "the frame has the envelope's MIME type, but is not a v1 JSON envelope whose payload and inputs are objects";
  const declared = packet.metadata[metadataKeys.kind];
  const kind = declared || envelope?.kind;
  const hasMedia = packet.frame.case !== undefined && !envelope;
  const hasContent = hasMedia || hasJson(packet) || hasJson(envelope ?? {});
  // The Go SDK sends a message that has only a kind as an empty envelope.
  if (!hasContent && !kind) return NO_CONTENT;
  if (hasContent && isIdleKind(kind)) return `a message of kind "${kind}" must have no content`;
  if (!declared && isIdleKind(kind)) return `kind "${kind}" must also be in metadata "${metadataKeys.kind}"`;
  if (kind === ERROR_KIND && hasMedia) return 'a message of kind "error" must have no audio, video or binary';
  return (
    firstProblem([packet, envelope ?? {}], jsonProblem) ??
    (kind === ERROR_KIND ? structuredErrorProblem(envelope?.payload ?? packet.payload) : undefined) ??
    (envelope && envelopeProblem(envelope))
  );
}

function jsonProblem({ payload, inputs }: Pick<Envelope, "payload" | "inputs">): Problem {
  return nestingProblem("the payload", payload) ?? nestingProblem("inputs", inputs);
}

function envelopeProblem({ kind, metadata = {}, transports = [] }: Envelope): Problem {
  return kindProblem(kind) ?? metadataProblem(metadata) ?? transportsProblem(transports);
}

function frameProblem(frame: Packet["frame"], maxBinaryBytes: number): Problem {
  switch (frame.case) {
    case "audio":
      return audioProblem(frame.value);
    case "video":
      return videoProblem(frame.value);
    case "binary":
      return (
        inRange("the size of the binary frame", frame.value.payload.length, 1, maxBinaryBytes) ??
        atMostCharacters("mime_type", frame.value.mimeType, 255)
      );
    default:
      return undefined;
  }
}

function audioProblem({ pcm, sampleRateHz, channels, codec }: AudioFrame): Problem {
  return (
    inRange("the size of the audio frame", pcm.length, 1, MAX_FRAME_BYTES) ??
    inRange("sample_rate_hz", sampleRateHz, 8_000, 192_000) ??
    inRange("channels", channels, 1, 8) ??
    atMostCharacters("codec", codec, 32)
  );
}

function videoProblem({ payload, codec, width, height, raw }: VideoFrame): Problem {
  return (
    inRange("the size of the video frame", payload.length, 1, MAX_FRAME_BYTES) ??
    (raw || codec.trim() ? atMostCharacters("codec", codec, 32) : "encoded video needs a codec") ??
    inRange("width", width, raw ? 1 : 0, 16_384) ??
    inRange("height", height, raw ? 1 : 0, 16_384)
  );
}

function transportsProblem(transports: readonly Transport[]): Problem {
  return (
    inRange("the number of transports", transports.length, 0, 10) ??
    firstProblem(transports, transportProblem)
  );
}

function transportProblem({ name = "", kind = "", mode = "", typedConfig }: Transport): Problem {
  return (
    firstProblem(Object.entries({ name, kind, mode }), ([field, text]) =>
      atMostCharacters(`a transport's ${field}`, text, 128),
    ) ??
    atMostCharacters("transport_ref", typedConfig?.transportRef ?? "", 253) ??
    atMostCharacters("mode_reason", typedConfig?.modeReason ?? "", 512)
  );
}
