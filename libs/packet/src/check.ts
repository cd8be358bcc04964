import type { AudioFrame, TransportDescriptor, VideoFrame } from "@weir/proto/transport/v1/packet";
import {
  atMostCharacters,
  firstProblem,
  inRange,
  MAX_FRAME_BYTES,
  metadataProblem,
  type Problem,
} from "./bounds.ts";
import { hasEnvelopeFrame, readEnvelope } from "./envelope.ts";
import { metadataKeys } from "./names.ts";
import type { Packet } from "./packet.ts";

/** Why the contract refuses a packet, or undefined if it is valid. */
export function packetProblem(packet: Packet): Problem {
  const { frame, metadata, payload, inputs, transports } = packet;
  if (!frame.case && !payload && !inputs && transports.length === 0) {
    return "a message needs audio, video, binary, payload, inputs or transports; metadata alone is not enough";
  }
  return (
    frameProblem(frame) ??
    metadataProblem(metadata) ??
    kindProblem(metadata[metadataKeys.kind]) ??
    inRange("the number of transports", transports.length, 0, 10) ??
    firstProblem(transports, transportProblem) ??
    (hasEnvelopeFrame(packet) && !readEnvelope(packet)
      ? "the frame has the envelope's MIME type, but is not a JSON envelope whose payload and inputs are objects"
      : undefined)
  );
}

function frameProblem(frame: Packet["frame"]): Problem {
  switch (frame.case) {
    case "audio":
      return audioProblem(frame.value);
    case "video":
      return videoProblem(frame.value);
    case "binary":
      return (
        inRange("the size of the binary frame", frame.value.payload.length, 1, MAX_FRAME_BYTES) ??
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

function kindProblem(kind: string | undefined): Problem {
  if (kind === undefined) return undefined;
  if (kind === "heartbeat" || kind === "noop") return `a message of kind "${kind}" must have no content`;
  return /^[\w.-]*$/.test(kind)
    ? undefined
    : `kind ${JSON.stringify(kind)} may hold only letters, digits, ".", "_" and "-"`;
}

function transportProblem({ name, kind, mode, typedConfig }: TransportDescriptor): Problem {
  return (
    firstProblem(Object.entries({ name, kind, mode }), ([field, text]) =>
      atMostCharacters(`a transport's ${field}`, text, 128),
    ) ??
    atMostCharacters("transport_ref", typedConfig?.transportRef ?? "", 253) ??
    atMostCharacters("mode_reason", typedConfig?.modeReason ?? "", 512)
  );
}
