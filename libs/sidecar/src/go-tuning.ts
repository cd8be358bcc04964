import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { MAX_MESSAGE_BYTES } from "./engram-listener.ts";

const SDK_CHANNEL_SIZE = 16;
/** The most packets that the gateway lets await a receipt. */
const MAX_UNFINISHED = 4_096;
/** The Go SDK has no value for "never". This is the longest that Weir's own SDK takes from the same variable. */
const LONGEST_TIMEOUT = "596h";

/** The Go SDK's settings whose defaults do not suit Weir. A value in `own`, the sidecar's environment, wins. */
export function goTuning(settingsJson: string, own: NodeJS.ProcessEnv): Record<string, string> {
  const defaults = {
    BUBU_GRPC_CHANNEL_BUFFER_SIZE: String(channelSize(JSON.parse(settingsJson || "{}"))),
    // Weir slows a producer by not reading. After 30 s of that the SDK would start the engram's Stream anew.
    BUBU_GRPC_MESSAGE_TIMEOUT: LONGEST_TIMEOUT,
    // The SDK's own limits are 10 MiB, which a largest frame exceeds once it is inside a message.
    BUBU_GRPC_CLIENT_MAX_RECV_BYTES: String(MAX_MESSAGE_BYTES),
    BUBU_GRPC_CLIENT_MAX_SEND_BYTES: String(MAX_MESSAGE_BYTES),
  };
  return Object.fromEntries(Object.entries(defaults).map(([name, value]) => [name, own[name] || value]));
}

/**
 * When its queue of receipts is full, the SDK drops the receipt and forgets the packet, so it handles the resend as a new
 * one. The queue therefore needs a place for every packet that can await a receipt. It gets no more, because the same
 * number sizes the engram's input: a backlog there escapes the drop policy, and past 4,096 packets ends the session.
 */
function channelSize(settings: JsonObject): number {
  if (valueAt(settings, "delivery", "semantics") === "at_least_once") return MAX_UNFINISHED;
  const mode = valueAt(settings, "flowControl", "mode") ?? "none";
  const window = valueAt(settings, "flowControl", "initialCredits", "messages");
  if (mode === "none" || typeof window !== "number") return SDK_CHANNEL_SIZE;
  return Math.min(Math.max(Math.ceil(window), SDK_CHANNEL_SIZE), MAX_UNFINISHED);
}

function valueAt(json: JsonValue | undefined, ...[key, ...rest]: string[]): JsonValue | undefined {
  if (key === undefined) return json;
  return typeof json === "object" && json !== null && !Array.isArray(json)
    ? valueAt(json[key], ...rest)
    : undefined;
}
