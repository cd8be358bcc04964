export { decodeInboxBatch, decodeIngressBatch } from "./decode.ts";
export { encodeInboxBatch } from "./encode.ts";
export { IngressLogWriter, type Producer } from "./ingress-log-writer.ts";
export { type InboxRead, isCut, isGone, readBatches } from "./read-inbox.ts";
export { gatewayOfSession, newSessionId, QUIET_SYNC_MS } from "./session-id.ts";
