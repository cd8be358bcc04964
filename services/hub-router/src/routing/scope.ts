import type { JsonObject, Scope } from "@weir/template";
import type { PacketView } from "./packet-view.ts";
import type { Plan } from "./plan.ts";

/** What templates see of a packet. `senders` gives the values of each step that `steps` shows. Each root is built when first read. */
export function packetScope(
  plan: Plan,
  view: PacketView,
  senders: () => Iterable<[string, JsonObject]>,
): Scope {
  let packet: JsonObject | undefined;
  let steps: JsonObject | undefined;
  return {
    inputs: plan.inputs,
    get packet(): JsonObject {
      packet ??= packetRoot(view.content.payload ?? {}, view.packet.metadata);
      return packet;
    },
    get steps(): JsonObject {
      steps ??= Object.fromEntries(
        [...senders()].flatMap(([id, values]) =>
          [plan.steps.get(id)?.step.name ?? id, id].map((key) => [key, stepRoot(values)]),
        ),
      );
      return steps;
    },
  };
}

/** What `steps.<sender>` holds: the packet's inputs, overlaid by its payload. */
export function valuesOf({ content }: PacketView): JsonObject {
  return { ...content.inputs, ...content.payload };
}

function packetRoot(payload: JsonObject, metadata: Record<string, string>): JsonObject {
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
