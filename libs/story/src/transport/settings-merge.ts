import { isJsonObject, type JsonObject } from "@weir/documents";
import type { Step, Story, Transport } from "../definition.ts";
import { idOf } from "../story/step.ts";
import type { Settings } from "./settings.ts";
import { freeSettingsSchema } from "./settings-schema.ts";

/** The settings in force for a step. It parses them each time, so keep the result off the path of a packet. */
export function settingsFor(story: Story, step: Step, transports: readonly Transport[]): Settings {
  // Every layer passed this schema when it was read, so their merge does too.
  const settings = freeSettingsSchema.parse(mergedSettingsJson(story, step, transports));
  const rules = settings.routing.rules.map((rule) => ({
    ...rule,
    target: { steps: rule.target.steps.map((name) => idOf(name, story.steps) ?? name) },
  }));
  return { ...settings, routing: { ...settings.routing, rules } };
}

/** The four layers of a step's settings as they were written: with a driver's own keys, and without defaults. */
export function mergedSettingsJson(story: Story, step: Step, transports: readonly Transport[]): JsonObject {
  const declared = story.transports.find(({ name }) => name === step.transport) ?? story.transports[0];
  const transport = transports.find(({ name }) => name === declared?.transportRef);
  return mergeLayers([
    transport?.defaultSettings,
    transport?.streaming,
    declared?.settings,
    declared?.streaming,
  ]);
}

/** Lowest first. */
export function mergeLayers(layers: readonly (JsonObject | undefined)[]): JsonObject {
  return structuredClone(layers.filter((layer) => layer !== undefined).reduce(merge, {}));
}

function merge(lower: JsonObject, upper: JsonObject): JsonObject {
  const merged = new Map(Object.entries(lower));
  for (const [key, value] of Object.entries(upper)) {
    const below = merged.get(key);
    merged.set(key, isJsonObject(below) && isJsonObject(value) ? merge(below, value) : value);
  }
  return Object.fromEntries(merged);
}
