import type { RetryPolicy, Step } from "../definition.ts";
import type { RetrySpec, StepSpec } from "./step-schema.ts";

/** What a Story's `policy` gives to each step that does not say otherwise. */
export interface StepPolicy {
  timeoutMs?: number;
  retry?: RetrySpec;
}

/** The id of the step that `reference` names. Upstream refers to steps by name, so a name wins over an id. */
export function idOf(reference: string, steps: readonly { name: string; id?: string }[]): string | undefined {
  const step = steps.find(({ name }) => name === reference) ?? steps.find(({ id }) => id === reference);
  return step && (step.id ?? step.name);
}

export function stepOf(spec: StepSpec, siblings: readonly StepSpec[], policy: StepPolicy): Step {
  const idsOf = (names: readonly string[]): string[] => [
    ...new Set(names.flatMap((name) => idOf(name, siblings) ?? [])),
  ];
  const common = {
    id: spec.id ?? spec.name,
    name: spec.name,
    needs: idsOf(spec.needs),
    transport: spec.transport,
    if: spec.if,
    with: spec.with,
    runtime: spec.runtime,
    waitFor: spec.waitFor,
    timeoutMs: spec.execution?.timeout ?? policy.timeoutMs,
    retry: retryOf(spec, policy),
  };
  if (spec.type === undefined)
    return {
      ...common,
      type: "engram",
      ref: spec.ref,
      repliesFrom: spec.repliesFrom && idsOf(spec.repliesFrom),
    };
  if (spec.type === "signal") return { ...common, type: "signal", with: spec.with };
  return { ...common, type: spec.type };
}

function retryOf({ execution, sideEffects }: StepSpec, policy: StepPolicy): RetryPolicy {
  const stated = { ...policy.retry, ...execution?.retry };
  return {
    // A Story-wide count must not repeat a side effect: only the step itself can ask for that.
    maxRetries: sideEffects ? (execution?.retry?.maxRetries ?? 0) : (stated.maxRetries ?? 3),
    delayMs: stated.delay ?? 1000,
    maxDelayMs: stated.maxDelay,
    jitter: stated.jitter ?? 0,
    backoff: stated.backoff ?? "exponential",
  };
}
