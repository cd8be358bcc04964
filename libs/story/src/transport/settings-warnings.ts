import type { Finding, JsonObject, Path } from "@weir/documents";
import { formatPath } from "@weir/documents";
import type { Story, Transport } from "../definition.ts";
import { valueAt } from "../manifest.ts";
import { ignored } from "../story/ignored-fields.ts";
import { feeds } from "../story/story-warnings.ts";
import type { Settings } from "./settings.ts";
import { isPacedByReading } from "./settings.ts";
import { mergeLayers, settingsFor } from "./settings-merge.ts";
import { freeSettingsSchema } from "./settings-schema.ts";

const CREDIT_FIELDS = ["initialCredits", "pauseThreshold", "resumeThreshold"];

/** The settings that a Transport states and Weir does not act on. */
export function transportSettingsWarnings({ defaultSettings, streaming }: Transport): Finding[] {
  const merged = freeSettingsSchema.parse(mergeLayers([defaultSettings, streaming]));
  return Object.entries({ defaultSettings, streaming }).flatMap(([name, layer]) =>
    layerWarnings(layer, ["spec", name], merged),
  );
}

/** The same for a Story. `unseen` names the Transports that exist, but whose settings are not at hand. */
export function storySettingsWarnings(
  story: Story,
  transports: readonly Transport[],
  unseen: readonly string[],
): Finding[] {
  const ofLayers = story.transports.flatMap(({ transportRef, settings, streaming }, index) => {
    const below = transports.find(({ name }) => name === transportRef);
    const merged =
      !below && unseen.includes(transportRef)
        ? undefined
        : freeSettingsSchema.parse(
            mergeLayers([below?.defaultSettings, below?.streaming, settings, streaming]),
          );
    return Object.entries({ settings, streaming }).flatMap(([name, layer]) =>
      layerWarnings(layer, ["spec", "transports", index, name], merged),
    );
  });
  return [...ofLayers, ...fanOutWarnings(story, transports)];
}

/** Without `merged`, a setting is not blamed for the lack of another that a lower layer may supply. */
function layerWarnings(layer: JsonObject, base: Path, merged: Settings | undefined): Finding[] {
  const warnings: Finding[] = [];
  const warn = (path: Path, reason: string): void => {
    if (valueAt(layer, path) !== undefined) warnings.push(ignored([...base, ...path], reason));
  };
  const own = freeSettingsSchema.parse(layer);

  if (own.routing.mode === "p2p") warn(["routing", "mode"], "p2p packets are routed through the hub");
  for (const [index, { direction }] of own.lanes.entries()) {
    if (direction !== "bidirectional")
      warn(["lanes", index, "direction"], "every lane carries packets both ways");
  }
  if ((merged ?? own).flowControl.mode === "none") {
    for (const field of CREDIT_FIELDS) warn(["flowControl", field], 'flowControl.mode is "none"');
  }
  const strategy = merged ? (merged.lifecycle.strategy ?? "rolling") : own.lifecycle.strategy;
  if (strategy === "rolling") {
    warn(["lifecycle", "drainTimeoutSeconds"], "it needs lifecycle.strategy drain_cutover or blue_green");
  }
  if (!merged) return warnings;
  for (const [group, fields, reason] of idleSettings(merged))
    for (const field of fields) warn([...group, field], reason);
  if (isPacedByReading(merged) && valueAt(layer, ["flowControl", "initialCredits"]) !== undefined) {
    const path = [...base, "flowControl", "initialCredits"];
    const effect =
      "limits what an SDK engram has yet to read, and is ignored for other engrams, since best_effort has no receipts";
    const advice = "To limit what any engram has yet to finish, set delivery.ordering: per_stream.";
    warnings.push({ path, message: `${formatPath(path)} ${effect}. ${advice}` });
  }
  return warnings;
}

/** The settings that do nothing for lack of another: their group, their names, and why. */
function idleSettings(settings: Settings): [Path, string[], string][] {
  const { delivery, flowControl, partitioning, observability, recording } = settings;
  const rows: [boolean, Path, string[], string][] = [
    [
      delivery.semantics === "best_effort",
      ["lifecycle"],
      ["maxInFlight"],
      "delivery.semantics at_least_once",
    ],
    [flowControl.mode === "window", ["flowControl", "initialCredits"], ["bytes"], "flowControl.mode credits"],
    [partitioning.mode === "none", ["partitioning"], ["key"], "partitioning.mode preserve or hash"],
    [partitioning.mode !== "hash", ["partitioning"], ["partitions", "sticky"], "partitioning.mode hash"],
    [
      !observability.watermark.enabled,
      ["observability", "watermark"],
      ["timestampSource"],
      "watermark.enabled",
    ],
    [
      !observability.tracing.enabled,
      ["observability", "tracing"],
      ["sampleRate", "samplePolicy"],
      "tracing.enabled",
    ],
    [
      recording.mode === "off",
      ["recording"],
      ["sampleRate", "retentionSeconds", "redactFields"],
      "a recording.mode",
    ],
  ];
  return rows.flatMap(([isIdle, group, fields, need]) =>
    isIdle ? [[group, fields, `it needs ${need}`]] : [],
  );
}

function fanOutWarnings(story: Story, transports: readonly Transport[]): Finding[] {
  return story.steps.flatMap((sender, index) => {
    const candidates = story.steps.slice(index + 1).filter((receiver) => feeds(sender, receiver)).length;
    if (candidates <= 1) return [];
    const { maxDownstreams } = settingsFor(story, sender, transports).routing;
    if (candidates <= maxDownstreams) return [];
    return {
      path: ["spec", "steps", index],
      message: `step "${sender.name}" feeds ${candidates} steps, but routing.maxDownstreams is ${maxDownstreams}, so some may miss its packets. Raise it (to at most 64), or give fewer steps this need.`,
    };
  });
}
