import type { JsonObject, Scope } from "@weir/template";
import type { PacketView } from "./packet-view.ts";
import type { RoutingPlan } from "./routing-plan.ts";

/** What templates see of a packet. `senders` gives the values of each step that `steps` shows. Each root is built when first read. */
export function packetScope(
  plan: RoutingPlan,
  view: PacketView,
  senders: () => Iterable<[string, JsonObject]>,
): Scope {
  return new PacketScope(plan, view, senders);
}

/** A class, because an object with getters of its own is slow to make, and one is made for every packet. */
class PacketScope implements Scope {
  readonly #plan: RoutingPlan;
  readonly #view: PacketView;
  readonly #senders: () => Iterable<[string, JsonObject]>;
  #packet: JsonObject | undefined;
  #steps: JsonObject | undefined;

  constructor(plan: RoutingPlan, view: PacketView, senders: () => Iterable<[string, JsonObject]>) {
    this.#plan = plan;
    this.#view = view;
    this.#senders = senders;
  }

  get inputs(): JsonObject {
    return this.#plan.inputs;
  }

  get packet(): JsonObject {
    this.#packet ??= packetRoot(this.#view.content.payload ?? {}, this.#view.packet.metadata);
    return this.#packet;
  }

  get steps(): JsonObject {
    const namesOf = (id: string): string[] => [this.#plan.steps.get(id)?.step.name ?? id, id];
    this.#steps ??= Object.fromEntries(
      [...this.#senders()].flatMap(([id, values]) => namesOf(id).map((key) => [key, stepRoot(values)])),
    );
    return this.#steps;
  }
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
