import {
  envelopeFrame,
  hasEnvelopeFrame,
  headerNames,
  metadataKeys,
  type Packet,
  readEnvelope,
} from "@weir/packet";
import type { StepIdentity } from "../session/step-identity.ts";

const HOOK_KIND = "hook";
const RELAYED_KIND = "relayed-hook";

type ProducerStep = Pick<StepIdentity, "run" | "step">;

/**
 * Removes or corrects the metadata that only the hub may set, so that a producer cannot pose as the hub or as
 * another step. The message is not refused, because an engram that forwards all it gets also forwards hooks.
 */
export function removeHubMetadata(message: Packet, producer: ProducerStep): void {
  correct(message.metadata, producer);
  const envelope = hasEnvelopeFrame(message) ? readEnvelope(message) : undefined;
  if (!envelope) return;
  const metadata = envelope.metadata && { ...envelope.metadata };
  const corrected = metadata !== undefined && correct(metadata, producer);
  const kind = envelope.kind && isHook(envelope.kind) ? RELAYED_KIND : envelope.kind;
  if (corrected || kind !== envelope.kind) message.frame = envelopeFrame({ ...envelope, kind, metadata });
}

/** True if it changed anything. */
function correct(metadata: Record<string, string>, producer: ProducerStep): boolean {
  let changed = false;
  for (const [key, value] of Object.entries(metadata)) {
    const allowed = allowedValue(key, value, producer);
    if (allowed === value) continue;
    changed = true;
    if (allowed === undefined) delete metadata[key];
    else metadata[key] = allowed;
  }
  return changed;
}

function allowedValue(key: string, value: string, { run, step }: ProducerStep): string | undefined {
  switch (key) {
    case headerNames.namespace:
      return run.namespace;
    case headerNames.run:
      return run.name;
    case headerNames.step:
      return step;
    case "kind":
    case metadataKeys.kind:
      return isHook(value) ? RELAYED_KIND : value;
    case "source":
    case "provider":
      return value === "hub" ? undefined : value;
    default:
      return key.startsWith("hook.") ? undefined : value;
  }
}

function isHook(kind: string): boolean {
  return kind.trim().toLowerCase() === HOOK_KIND;
}
