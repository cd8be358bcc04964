import { Code, ConnectError } from "@connectrpc/connect";
import type { Medium } from "@weir/broker";
import { formatPath, isJsonObject } from "@weir/documents";
import { type Settings, type Step, type Story, settingsFor, type Transport } from "@weir/story";
import {
  compileCondition,
  compileValue,
  type Json,
  type JsonObject,
  type Template,
  TemplateError,
} from "@weir/template";

/** All signal steps of a run share one inbox, which keeps their signals in order. No step id starts with `_`. */
export const SIGNALS_INBOX = "_signals";

/** A Story made ready for one run: templates compiled, settings merged, edges worked out. */
export interface Plan {
  story: Story;
  transports: readonly Transport[];
  inputs: JsonObject;
  steps: ReadonlyMap<string, PlannedStep>;
  /** Of the ingress log. One log for the whole run gives all its packets one order. */
  medium: Medium;
}

export interface PlannedStep {
  id: string;
  step: Step;
  settings: Settings;
  inbox: string;
  condition?: Template<boolean>;
  runtime?: Template<Json>;
  /** The evaluated `with`. */
  config?: JsonObject;
  /** The steps that this one's packets are offered to, in the Story's order. */
  candidates: PlannedStep[];
}

/** Throws INVALID_ARGUMENT if a step's `with` cannot be evaluated over `inputs`. */
export function planRun(story: Story, transports: readonly Transport[], inputs: JsonObject): Plan {
  const steps = story.steps.map((step) => planStep(step, settingsFor(story, step, transports), inputs));
  for (const [index, sender] of steps.entries()) {
    sender.candidates = steps.slice(index + 1).filter((receiver) => feeds(sender.step, receiver.step));
  }
  const medium = steps.some(({ settings }) => mediumOf(settings) === "disk") ? "disk" : "memory";
  return { story, transports, inputs, medium, steps: new Map(steps.map((step) => [step.id, step])) };
}

export function mediumOf({ delivery }: Settings): Medium {
  return delivery.replay.mode === "durable" ? "disk" : "memory";
}

function planStep(step: Step, settings: Settings, inputs: JsonObject): PlannedStep {
  return {
    id: step.id,
    step,
    settings,
    inbox: step.type === "signal" ? SIGNALS_INBOX : step.id,
    condition: step.if === undefined ? undefined : compileCondition(step.if),
    runtime: step.runtime && compileValue(step.runtime),
    config: configOf(step, inputs),
    candidates: [],
  };
}

function configOf(step: Step, inputs: JsonObject): JsonObject | undefined {
  try {
    const config =
      step.with && compileValue(step.with, { roots: ["inputs"], deterministic: true }).render({ inputs });
    return isJsonObject(config) ? config : undefined;
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    const field = formatPath(["with", ...error.path]);
    throw new ConnectError(
      `step "${step.name}" cannot evaluate ${field} over these inputs: ${error.reason}`,
      Code.InvalidArgument,
    );
  }
}

function feeds(sender: Step, receiver: Step): boolean {
  const needed = receiver.needs.length === 0 || receiver.needs.includes(sender.id);
  const crosses = sender.transport && receiver.transport && sender.transport !== receiver.transport;
  return needed && !crosses;
}
