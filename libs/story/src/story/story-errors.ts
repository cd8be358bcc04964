import { type Finding, jsonBytes, MAX_PROBLEMS, type Path, suggest } from "@weir/documents";
import type { Step } from "../definition.ts";
import { layerErrors } from "../transport/settings-review.ts";
import { inputsSchemaErrors } from "./inputs.ts";
import { idOf } from "./step.ts";
import type { StepSpec } from "./step-schema.ts";
import type { StoryManifest, StorySpec } from "./story-schema.ts";
import { conditionErrors, configErrors, runtimeErrors } from "./templates.ts";

/** Upstream's limit: `with` reaches an engram in an environment variable. */
const MAX_CONFIG_BYTES = 64 * 1024;

/** What is wrong between the parts of a Story, each of which fits the schema. */
export function storyErrors(manifest: StoryManifest, steps: readonly Step[]): Finding[] {
  const { spec } = manifest;
  const clashes = nameErrors(spec);
  const inSteps: Finding[] = [];
  for (const [index, step] of spec.steps.entries()) {
    if (inSteps.length > MAX_PROBLEMS) break;
    inSteps.push(...stepErrors(step, ["spec", "steps", index], manifest));
  }
  return [
    ...clashes,
    ...inSteps,
    // While two steps share an id, what needs what has no answer.
    ...(clashes.length === 0 ? cycleErrors(steps) : []),
    ...settingsErrors(spec),
    ...inputsSchemaErrors(spec.inputsSchema),
  ];
}

function nameErrors(spec: StorySpec): Finding[] {
  const errors: Finding[] = [];
  const names = new Set<string>();
  for (const list of ["steps", "compensations", "finally"] as const) {
    for (const [index, { name }] of spec[list].entries()) {
      const message = `two steps are named "${name}". Rename one.`;
      if (names.has(name)) errors.push({ path: ["spec", list, index, "name"], message });
      names.add(name);
    }
  }
  const owners = new Map<string, string>();
  for (const [index, { name, id = name }] of spec.steps.entries()) {
    const owner = owners.get(id) ?? name;
    const message = `steps "${owner}" and "${name}" both have the id "${id}". Change one.`;
    if (owner !== name) errors.push({ path: ["spec", "steps", index, "id"], message });
    owners.set(id, name);
  }
  return errors;
}

function stepErrors(step: StepSpec, path: Path, { metadata, spec }: StoryManifest): Finding[] {
  const configBytes = jsonBytes(step.with ?? {});
  const errors = [
    ...conditionErrors(step.if, [...path, "if"]),
    ...(configBytes > MAX_CONFIG_BYTES ? [] : configErrors(step.with, [...path, "with"])),
    ...runtimeErrors(step.runtime, [...path, "runtime"]),
  ];
  const refuse = (field: Path, cause: string): void => {
    errors.push({ path: [...path, ...field], message: `step "${step.name}" ${cause}` });
  };

  const others = spec.steps.filter((other) => other !== step).map(({ name }) => name);
  for (const [index, need] of step.needs.entries()) {
    if (errors.length > MAX_PROBLEMS) break;
    if (idOf(need, spec.steps) !== undefined) continue;
    const fix = others.length > 0 ? suggest(need, others) : "Add that step, or remove the need.";
    refuse(["needs", index], `needs "${need}", which does not exist. ${fix}`);
  }

  for (const [index, name] of (step.type === undefined ? (step.repliesFrom ?? []) : []).entries()) {
    const problem = replyProblem(step, name, spec.steps);
    if (problem) refuse(["repliesFrom", index], problem);
  }

  const declared = spec.transports.map(({ name }) => name);
  if (step.transport !== undefined && !declared.includes(step.transport)) {
    const fix = declared.length > 0 ? suggest(step.transport, declared) : "Add it to spec.transports.";
    refuse(["transport"], `uses the transport "${step.transport}", which the Story does not declare. ${fix}`);
  }

  if (configBytes > MAX_CONFIG_BYTES) {
    refuse(["with"], `has a "with" of ${configBytes} bytes; the most is ${MAX_CONFIG_BYTES}.`);
  }

  if (step.type === "executeStory") {
    const { name, namespace = metadata.namespace } = step.with.storyRef;
    if (name === metadata.name && namespace === metadata.namespace) {
      refuse(
        ["with", "storyRef", "name"],
        "starts its own Story, which would never end. Name another Story.",
      );
    }
  }
  return errors;
}

function replyProblem(step: StepSpec, name: string, steps: readonly StepSpec[]): string | undefined {
  const later = steps.slice(steps.indexOf(step) + 1);
  const id = idOf(name, steps);
  const sender = steps.find((each) => (each.id ?? each.name) === id);
  const asks = `gets replies from "${name}"`;
  if (!sender) {
    const names = later.map((each) => each.name);
    return `${asks}, which does not exist. ${names.length > 0 ? suggest(name, names) : "Add that step after it."}`;
  }
  if (!later.includes(sender))
    return `${asks}, which is not listed after it. For an earlier step, use "needs".`;
  if (sender.type === undefined) return undefined;
  return `${asks}, which has type ${sender.type}. Only a step with "ref" sends replies.`;
}

function cycleErrors(steps: readonly Step[]): Finding[] {
  const cleared = new Set<Step>();
  const cycleFrom = (step: Step, trail: readonly Step[]): Step[] | undefined => {
    if (trail.includes(step)) return [...trail.slice(trail.indexOf(step)), step];
    if (cleared.has(step)) return undefined;
    for (const needed of steps.filter(({ id }) => step.needs.includes(id))) {
      const cycle = cycleFrom(needed, [...trail, step]);
      if (cycle) return cycle;
    }
    cleared.add(step);
    return undefined;
  };
  for (const step of steps) {
    const [first, ...rest] = cycleFrom(step, []) ?? [];
    if (!first) continue;
    const chain = rest.map(({ name }) => `"${name}"`).join(", which needs ");
    const message = `step "${first.name}" needs ${chain}. Remove one of these needs to break the cycle. To send a later step's packets back to "${first.name}", list that step in its "repliesFrom".`;
    return [{ path: ["spec", "steps", steps.indexOf(first), "needs"], message }];
  }
  return [];
}

function settingsErrors({ transports, steps }: StorySpec): Finding[] {
  const errors: Finding[] = [];
  const names = steps.map(({ name }) => name);
  for (const [index, transport] of transports.entries()) {
    for (const layer of ["settings", "streaming"] as const) {
      const path = ["spec", "transports", index, layer];
      errors.push(...layerErrors(transport[layer], path));
      for (const [ruleIndex, { target }] of transport[layer].routing.rules.entries()) {
        for (const [targetIndex, name] of target.steps.entries()) {
          if (errors.length > MAX_PROBLEMS) return errors;
          if (idOf(name, steps) !== undefined) continue;
          errors.push({
            path: [...path, "routing", "rules", ruleIndex, "target", "steps", targetIndex],
            message: `a routing rule targets the step "${name}", which does not exist. ${suggest(name, names)}`,
          });
        }
      }
    }
  }
  return errors;
}
