import type { JsonObject, Scope } from "@weir/template";
import type { PacketView } from "./packet-view.ts";

/** What templates see of a packet that `sender` sent. Each root is built when first read. */
export function packetScope(inputs: JsonObject, sender: string, view: PacketView): Scope {
  let packet: JsonObject | undefined;
  let steps: JsonObject | undefined;
  return {
    inputs,
    get packet(): JsonObject {
      packet ??= packetRoot(view.content.payload ?? {}, view.packet.metadata);
      return packet;
    },
    get steps(): JsonObject {
      steps ??= { [sender]: stepRoot({ ...view.content.inputs, ...view.content.payload }) };
      return steps;
    },
  };
}

export function packetRoot(payload: JsonObject, metadata: Record<string, string>): JsonObject {
  const { type = "", identity = "", text = "", history = "" } = metadata;
  return {
    ...payload,
    type: payload.type ?? type,
    identity: payload.identity ?? identity,
    text: payload.text ?? text,
    history: payload.history ?? history,
    metadata,
  };
}

/** Stories in the wild read a step's values directly, through `.output` and through `.outputs`. */
function stepRoot(values: JsonObject): JsonObject {
  return { output: values, outputs: values, ...values };
}
