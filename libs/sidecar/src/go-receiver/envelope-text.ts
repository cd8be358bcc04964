import type { Envelope } from "@weir/packet";

const FIELDS = ["version", "kind", "messageId", "timestampMs", "metadata", "payload", "inputs", "transports"];
/** Go's decoder matches a field's name in any case, so it also reads members that Weir never checked. */
const GO_READS = new RegExp(`^(?:${FIELDS.join("|")})$`, "iu");

/**
 * The JSON of `envelope`, which was read from `text`, in a form of which Go reads what Weir did: no name twice or in
 * another case, and no integer as `1.0`. The payload, the inputs and unknown members keep their text, and so their digits.
 */
export function plainEnvelopeText(text: string, envelope: Envelope): string {
  const { kind, messageId, timestampMs, metadata, payload, inputs } = envelope;
  const transports = envelope.transports?.map(({ name, kind, mode, typedConfig }) => ({
    name,
    kind,
    mode,
    typedConfig: typedConfig && {
      transportRef: typedConfig.transportRef,
      modeReason: typedConfig.modeReason,
    },
  }));
  const head = JSON.stringify({ version: "v1", kind, messageId, timestampMs, metadata, transports });
  const kept = [...membersOf(text)]
    .filter(([name]) => (name === "payload" ? payload : name === "inputs" ? inputs : !GO_READS.test(name)))
    .map(([name, value]) => `,${JSON.stringify(name)}:${value}`);
  return `${head.slice(0, -1)}${kept.join("")}}`;
}

/** The text of each member of a valid JSON object. Of a repeated name the last counts, as in `JSON.parse`. */
function membersOf(text: string): Map<string, string> {
  const members = new Map<string, string>();
  let depth = 0;
  let start = text.indexOf("{") + 1;
  let colon = -1;
  for (let at = start; at < text.length && depth >= 0; at++) {
    const character = text[at];
    if (character === '"') at = closingQuote(text, at);
    else if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
    else if (character === ":" && depth === 0) colon = at;
    if (colon > start && (depth < 0 || (depth === 0 && character === ","))) {
      members.set(JSON.parse(text.slice(start, colon)), text.slice(colon + 1, at));
      start = at + 1;
    }
  }
  return members;
}

function closingQuote(text: string, opening: number): number {
  let at = opening + 1;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at;
}
