export { encodeInboxBatch } from "./encode.ts";
export { type InboxRead, isGone, readBatches } from "./inbox.ts";
export { Ingress, type Producer } from "./ingress.ts";
