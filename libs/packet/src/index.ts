export { MAX_METADATA_PAIRS } from "./bounds.ts";
export { packetProblem } from "./check.ts";
export { ENVELOPE_MIME_TYPE, type Envelope, envelopeFrame, readEnvelope } from "./envelope.ts";
export { headerNames, metadataKeys, PROTOCOL_VERSION, RECEIPT_ACTION } from "./names.ts";
export { contentOf, isHeartbeat, kindOf, type Packet, type PacketContent } from "./packet.ts";
