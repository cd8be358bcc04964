export { MAX_FRAME_BYTES, MAX_MESSAGE_BYTES, MAX_METADATA_PAIRS, MAX_WORKER_STEPS } from "./bounds.ts";
export { ByteParts } from "./byte-parts.ts";
export { type CheckOptions, kindProblem, packetProblem } from "./check.ts";
export { controlProblem, flowProblem } from "./check-control.ts";
export {
  type AssemblerOptions,
  ChunkAssembler,
  type ChunkBudget,
  ChunkError,
  type ExpiredMessage,
} from "./chunks/chunk-assembler.ts";
export { splitPacket, withoutTwins } from "./chunks/split.ts";
export { contentOf, envelopeWithLongInteger, type PacketContent, payloadJsonOf } from "./content.ts";
export {
  ENVELOPE_MIME_TYPE,
  type Envelope,
  envelopeFrame,
  hasEnvelopeFrame,
  readEnvelope,
} from "./envelope.ts";
export {
  HeardInterrupts,
  type InterruptMark,
  interruptMetadata,
  latestInterrupt,
  ownInterrupt,
  type PacketStamp,
  readCount,
  takeStamp,
  writeStamp,
} from "./interrupts.ts";
export { binaryMessageProblem, jsonMessageProblem, packetSizeProblem } from "./message-size.ts";
export {
  endActions,
  headerNames,
  interruptActions,
  metadataKeys,
  NO_BROKER_PING,
  PROTOCOL_VERSION,
  RECEIPT_ACTION,
} from "./names.ts";
export { nestingProblem } from "./nesting.ts";
export {
  encodedSize,
  encodePacket,
  isChunk,
  isHeartbeat,
  isIdleKind,
  kindOf,
  type Packet,
} from "./packet.ts";
export { copyBytes, randomId } from "./platform.ts";
export { type StepAddress, sessionHeaders } from "./session-headers.ts";
export { ERROR_KIND, structuredErrorProblem } from "./structured-error.ts";
export { readTraceparent, replaceTraceparent } from "./traceparent.ts";
export { FrameReader, type Outgoing, scanPlain, writeFrames } from "./wire.ts";
