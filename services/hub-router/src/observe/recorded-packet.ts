import { isJsonObject } from "@weir/documents";
import { readEnvelope } from "@weir/packet";
import type { Settings } from "@weir/story";
import type { Json, JsonObject } from "@weir/template";
import type { PacketView } from "../routing/packet-view.ts";

const REDACTED = "[redacted]";
const ROOTS = ["metadata", "payload", "inputs"];
/** So that a recorded packet fits one message of the broker. */
const MAX_CONTENT_BYTES = 128 * 1024;

/** What the `recording` settings keep of a packet, with the listed fields redacted. */
export function recordedPacket(view: PacketView, settings: Settings["recording"]): JsonObject {
  const { mode } = settings;
  const { frame, metadata } = view.packet;
  const bytes = frame.case === "audio" ? frame.value.pcm : frame.value?.payload;
  const recorded: JsonObject = { metadata, frame: frame.case ?? null, bytes: view.bytes.length };
  if (mode === "payload" && view.bytes.length > MAX_CONTENT_BYTES) {
    recorded.truncated = true;
  } else if (mode === "payload") {
    const { payload, inputs } = view.content;
    if (payload) recorded.payload = payload;
    if (inputs) recorded.inputs = inputs;
    // An envelope frame is a second copy of the JSON, which redaction would miss.
    if (bytes && !readEnvelope(view.packet)) recorded.data = Buffer.from(bytes).toString("base64");
  }
  redactFields(recorded, settings.redactFields);
  return recorded;
}

/** Replaces the metadata, payload and inputs of `recorded` with copies that lack the listed fields. */
export function redactFields(recorded: JsonObject, fields: readonly string[]): void {
  for (const field of fields) {
    const [first = "", ...rest] = field.trim().split(".");
    const rooted = ROOTS.includes(first) && rest.length > 0;
    for (const root of rooted ? [first] : ROOTS) {
      const value = recorded[root];
      if (value) recorded[root] = redact(value, rooted ? rest.join(".") : field.trim(), !rooted);
    }
  }
}

/** A copy without what is at `path`. Keys may hold dots, case is ignored, and a list stands for each of its items. */
function redact(value: Json, path: string, atAnyDepth: boolean): Json {
  if (Array.isArray(value)) return value.map((item) => redact(item, path, atAnyDepth));
  if (!isJsonObject(value)) return value;
  const wanted = path.toLowerCase();
  const entries = Object.entries(value).map(([key, child]): [string, Json] => {
    const name = key.toLowerCase();
    if (name === wanted) return [key, REDACTED];
    const below = wanted.startsWith(`${name}.`) ? redact(child, wanted.slice(name.length + 1), false) : child;
    return [key, atAnyDepth ? redact(below, path, true) : below];
  });
  return Object.fromEntries(entries);
}
