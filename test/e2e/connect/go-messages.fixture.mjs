// The message rules of BubuStack's Go SDK, written from their description. It imports nothing of Weir's.
const ENVELOPE = "application/vnd.bubu.packet+json";
const LIFTED = ["bubu.envelope.kind", "bubu.envelope.message_id", "bubu.envelope.timestamp_ms"];
const MAX_FRAME = 10_485_760;
const MAX_TIMESTAMP_MS = 2 ** 63 / 1e6;
/** Only the usual forms of what Go's mime.ParseMediaType takes. */
const MIME_TYPE = /^([\w.+-]+\/[\w.+-]+(; *[\w-]+=([\w.+-]+|"[^"]*"))*)?$/;

function toValue(value) {
  if (value === null) return { nullValue: "NULL_VALUE" };
  if (Array.isArray(value)) return { listValue: { values: value.map(toValue) } };
  if (typeof value === "object") return { structValue: toStruct(value) };
  return { [{ string: "stringValue", number: "numberValue", boolean: "boolValue" }[typeof value]]: value };
}

function fromValue(value) {
  if (value.listValue) return (value.listValue.values ?? []).map(fromValue);
  if (value.structValue) return fromStruct(value.structValue);
  return value.stringValue ?? value.numberValue ?? value.boolValue ?? null;
}

const mapValues = (object, map) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value)]));
const toStruct = (object) => object && { fields: mapValues(object, toValue) };
const fromStruct = (struct) => (struct ? mapValues(struct.fields ?? {}, fromValue) : undefined);

export function toRequest({ audio, binary, kind, messageId, payload, inputs, metadata: own }) {
  const metadata = {
    ...own,
    ...(kind && { [LIFTED[0]]: kind }),
    ...(messageId && { [LIFTED[1]]: messageId }),
  };
  const structs = { payload: toStruct(payload), inputs: toStruct(inputs) };
  if (audio) return { audio, metadata, ...structs };
  if (binary) return { binary: { mimeType: "application/octet-stream", ...binary }, metadata };
  const json = JSON.stringify({
    version: "v1",
    kind: kind ?? "data",
    messageId,
    metadata: own,
    payload,
    inputs,
  });
  return { binary: { mimeType: ENVELOPE, payload: Buffer.from(json) }, metadata, ...structs };
}

function insist(holds, what) {
  if (!holds) throw new Error(`invalid packet: ${what}`);
}

/** Undefined for a packet that never reaches the engram. Throws for one that ends the session. */
export function fromResponse({ audio, video, binary, metadata = {}, envelope = {}, payload, inputs }) {
  if (!(audio || video || binary) || metadata["bubu-heartbeat"] === "true") return undefined;
  const { length } = audio?.pcm ?? (video ?? binary).payload ?? [];
  insist(length > 0 && length <= MAX_FRAME, "frame size");
  insist(
    !audio || (audio.sampleRateHz >= 8000 && audio.channels >= 1 && audio.channels <= 8),
    "audio format",
  );
  insist(!video || (video.raw ? video.width && video.height : video.codec), "video format");
  insist(MIME_TYPE.test(binary?.mimeType ?? ""), "MIME type");
  const { codec = "", timestampMs = 0 } = audio ?? video ?? binary;
  insist(codec === codec.trim() && timestampMs < MAX_TIMESTAMP_MS, "codec or timestamp");
  insist(Object.keys(metadata).length <= 100, "metadata pairs");
  for (const [key, value] of Object.entries(metadata)) {
    insist(key && key === key.trim() && key.length <= 128 && value.length <= 1024, `metadata ${key}`);
  }
  insist((envelope?.streamId ?? "").length <= 128 && (envelope?.partition ?? "").length <= 128, "envelope");

  const json = binary?.mimeType === ENVELOPE ? JSON.parse(binary.payload.toString()) : undefined;
  const raw = binary && !json;
  const message = {
    audio,
    binary: raw ? binary : json?.payload && { payload: Buffer.from(JSON.stringify(json.payload)) },
    kind: metadata[LIFTED[0]] ?? json?.kind,
    messageId: metadata[LIFTED[1]] ?? json?.messageId,
    payload: raw ? undefined : (json?.payload ?? fromStruct(payload)),
    inputs: json?.inputs ?? fromStruct(inputs),
    metadata: Object.fromEntries(Object.entries(metadata).filter(([key]) => !LIFTED.includes(key))),
  };
  const kind = message.kind?.toLowerCase() ?? "";
  insist(/^[\w.-]*$/.test(kind) && !["heartbeat", "noop"].includes(kind), "kind");
  insist(
    kind !== "error" || (message.payload && !message.binary && !audio && !video),
    "an error needs a payload and no binary",
  );
  return message;
}
