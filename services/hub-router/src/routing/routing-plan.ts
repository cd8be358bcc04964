import { Code, ConnectError } from "@connectrpc/connect";
import type { Medium } from "@weir/broker";
import { formatPath, isJsonObject } from "@weir/documents";
import { nestingProblem } from "@weir/packet";
import { type Settings, type Step, type Story, settingsFor, type Transport } from "@weir/story";
import {
  compileCondition,
  compileValue,
  type Json,
  type JsonObject,
  type Template,
  TemplateError,
} from "@weir/template";
import { asksForHook } from "./hook-events.ts";
import { cappedLanes } from "./lane.ts";

/** All signal steps of a run share one inbox, which keeps their signals in order. No step id starts with `_`. */
const SIGNALS_INBOX = "_signals";

/** A Story made ready for one run: templates compiled, settings merged, edges worked out. */
export interface RoutingPlan {
  story: Story;
  transports: readonly Transport[];
  inputs: JsonObject;
  steps: ReadonlyMap<string, PlannedStep>;
  /** The steps that need an engram. */
  engrams: readonly PlannedStep[];
  /** The steps whose `if` asks for a readiness hook. */
  hookTakers: readonly PlannedStep[];
  /** Of the ingress log. One log for the whole run gives all its packets one order. */
  medium: Medium;
}

export interface PlannedStep {
  id: string;
  /** Its place in the Story. Packets flow only down the list, except for replies. */
  index: number;
  step: Step;
  settings: Settings;
  /** Absent for a primitive that takes no time, and so needs no queue. */
  inbox?: string;
  /** Whether its lanes have caps, without which a packet's lane does not matter. */
  hasLanes: boolean;
  condition?: Template<boolean>;
  runtime?: Template<Json>;
  /** The evaluated `with`. */
  config?: JsonObject;
  /** The routing rules for what it sends. */
  rules: RoutingRule[];
  /** The steps that its packets can reach, directly or through primitives, in the Story's order. */
  reach: PlannedStep[];
  /** The steps that it gets packets from directly. */
  sources: PlannedStep[];
  /** The earlier steps that name it in `repliesFrom`. */
  repliesTo: PlannedStep[];
  /** The engram steps whose packets can get to it: directly, through primitives, or as replies. */
  producers: PlannedStep[];
}

export interface RoutingRule {
  allow: boolean;
  when?: Template<boolean>;
  /** Empty means every step. */
  targets: readonly string[];
}

/** Throws INVALID_ARGUMENT if a step's `with` cannot be evaluated over `inputs`. */
export function planRun(story: Story, transports: readonly Transport[], inputs: JsonObject): RoutingPlan {
  const steps = story.steps.map((step, index) =>
    planStep(step, index, settingsFor(story, step, transports), inputs),
  );
  for (const step of steps) {
    step.sources = steps.slice(0, step.index).filter((sender) => feeds(sender.step, step.step));
  }
  const engrams = steps.filter(({ step }) => step.type === "engram");
  for (const sender of engrams) {
    for (const step of steps.slice(sender.index + 1)) {
      const carries = (source: PlannedStep): boolean =>
        source === sender || (isPrimitive(source.step) && sender.reach.includes(source));
      if (step.sources.some(carries)) sender.reach.push(step);
    }
    sender.repliesTo = steps.filter(
      ({ step }) => step.type === "engram" && step.repliesFrom?.includes(sender.id),
    );
    for (const target of [...sender.reach, ...sender.repliesTo]) target.producers.push(sender);
  }
  const hookTakers = steps.filter(({ step }) => !isPrimitive(step) && asksForHook(step.if));
  const medium = steps.some(({ settings }) => mediumOf(settings) === "disk") ? "disk" : "memory";
  return {
    story,
    transports,
    inputs,
    medium,
    engrams,
    hookTakers,
    steps: new Map(steps.map((step) => [step.id, step])),
  };
}

export function mediumOf({ delivery }: Settings): Medium {
  return delivery.replay.mode === "durable" ? "disk" : "memory";
}

/** A primitive that takes time. Packets queue at it, and go on down the list when it is through with them. */
export function isWaiting({ type }: Step): boolean {
  return type === "sleep" || type === "executeStory";
}

/** An engram step that no earlier step feeds, such as a caller. It may still get replies. */
export function isSource({ step, producers, index }: PlannedStep): boolean {
  return step.type === "engram" && producers.every((producer) => producer.index > index);
}

export function isPrimitive({ type }: Step): boolean {
  return type !== "engram" && type !== "signal";
}

function planStep(step: Step, index: number, settings: Settings, inputs: JsonObject): PlannedStep {
  const ownInbox = step.type === "engram" || isWaiting(step) ? step.id : undefined;
  return {
    id: step.id,
    index,
    step,
    settings,
    inbox: step.type === "signal" ? SIGNALS_INBOX : ownInbox,
    hasLanes: step.type === "engram" && cappedLanes(settings).size > 0,
    condition: step.if === undefined ? undefined : compileCondition(step.if),
    runtime: step.runtime && compileValue(step.runtime),
    config: configOf(step, inputs),
    rules: settings.routing.rules.map(({ action, when, target }) => ({
      allow: action === "allow",
      when: when === undefined ? undefined : compileCondition(when),
      targets: target.steps,
    })),
    reach: [],
    sources: [],
    repliesTo: [],
    producers: [],
  };
}

function configOf(step: Step, inputs: JsonObject): JsonObject | undefined {
  try {
    const config =
      step.with && compileValue(step.with, { roots: ["inputs"], deterministic: true }).render({ inputs });
    const problem = nestingProblem(`the evaluated "with" of step "${step.name}"`, config);
    if (problem) throw new ConnectError(problem, Code.InvalidArgument);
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
  if (sender.type === "signal" || sender.type === "stop") return false;
  const needed = receiver.needs.length === 0 ? sender.type === "engram" : receiver.needs.includes(sender.id);
  const crosses = sender.transport && receiver.transport && sender.transport !== receiver.transport;
  return needed && !crosses;
}
