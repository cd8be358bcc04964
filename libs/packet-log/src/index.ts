export { decodeInboxBatch, decodeIngressBatch } from "./decode.ts";
export { encodeInboxBatch } from "./encode.ts";
export { type InboxRead, isGone, readBatches } from "./inbox.ts";
export { Ingress, type Producer } from "./ingress.ts";
export { gatewayOfSession, newSessionId, QUIET_SYNC_MS } from "./session-id.ts";
