import { distinctBy, durationSchema, positiveDurationSchema, refusedKey } from "@weir/documents";
import { z } from "zod";
import { parseCondition } from "../variables/condition.ts";
import { agentActionSchema, runActionSchema, variableNameSchema } from "./action-schema.ts";
import {
  AGENT_EVENTS,
  type AgentHook,
  type Condition,
  type Hook,
  type HookAction,
  isDebounced,
} from "./hook.ts";

/** All three are Scion's, so that a hook written for it behaves the same here. */
const DEFAULT_TIMEOUT_MS = 10_000;
const DEFAULT_SCRIPT_TIMEOUT_MS = 30_000;
const MAX_TIMEOUT_MS = 120_000;

/** Far past any use, and well within what a timer can count. */
const MAX_DEBOUNCE_MS = 24 * 3_600_000;

const conditionSchema = z.string().transform((text, context): Condition => {
  const condition = parseCondition(text);
  if (condition) return condition;
  context.addIssue(
    'is not a condition. Compare a variable with == or !=, as in "ACTIVITY == completed", and join comparisons with && or ||.',
  );
  return z.NEVER;
});

const SHARED_FIELDS = {
  name: z
    .string()
    .normalize()
    .min(1)
    .max(128)
    .regex(/^\P{Cc}*$/u, "a name cannot hold a line break or other control character. Remove it."),
  timeout: positiveDurationSchema
    .refine((ms) => ms <= MAX_TIMEOUT_MS, `must be at most ${MAX_TIMEOUT_MS / 1000}s.`)
    .optional(),
  condition: conditionSchema.optional(),
};

interface WrittenHook<Event extends string> {
  name: string;
  on: Event[];
  action: HookAction;
  on_error: Hook["onError"];
  timeout?: number;
  blocking?: boolean;
  debounce?: number;
  condition?: Condition;
  run_in?: Hook["runIn"];
}

function normalise<Event extends string>(written: WrittenHook<Event>): Hook<Event> {
  const { name, action, condition } = written;
  const needsAgent = action.type === "script" || ("auth" in action && action.auth.type.startsWith("gcp-"));
  return {
    name,
    on: [...new Set(written.on)],
    action,
    onError: written.on_error,
    timeoutMs: written.timeout ?? (action.type === "script" ? DEFAULT_SCRIPT_TIMEOUT_MS : DEFAULT_TIMEOUT_MS),
    blocking: written.blocking ?? false,
    debounceMs: written.debounce || undefined,
    condition,
    runIn: written.run_in ?? (needsAgent ? "agent" : "executor"),
  };
}

function eventsSchema<const Event extends string>(events: readonly Event[]): z.ZodType<Event[]> {
  return z.array(z.enum(events)).min(1, `must name an event: ${events.join(", ")}.`);
}

/** One hook of a Story or a stream, on any of `events`. */
export function hookSchema<const Event extends string>(events: readonly Event[]): z.ZodType<Hook<Event>> {
  return z
    .strictObject({
      ...SHARED_FIELDS,
      on: eventsSchema(events),
      action: runActionSchema,
      on_error: z
        .enum(["log", "retry"], {
          error: ({ input }) =>
            input === "fail"
              ? `"fail" is not supported: a hook cannot stop a run. Use log or retry.`
              : undefined,
        })
        .default("log"),
      blocking: z
        .boolean()
        .refine((blocking) => !blocking, "a hook cannot hold up a run. Remove this field.")
        .optional(),
      debounce: refusedKey(
        "only an agent's activity-change and phase-change can be debounced. Remove this field.",
      ),
      run_in: z.literal("executor").default("executor"),
    })
    .transform((written) => normalise<Event>(written));
}

const agentHookSchema = z
  .strictObject({
    ...SHARED_FIELDS,
    on: eventsSchema(AGENT_EVENTS),
    action: agentActionSchema,
    on_error: z.enum(["log", "fail", "retry"]).default("log"),
    blocking: z.boolean().optional(),
    debounce: durationSchema.refine((ms) => ms <= MAX_DEBOUNCE_MS, "must be at most 24h.").optional(),
    run_in: z.enum(["executor", "agent"]).optional(),
  })
  .superRefine(({ on, action, debounce, run_in }, context) => {
    const refuse = (key: string, message: string): void =>
      context.addIssue({ code: "custom", path: [key], message });
    const other = on.find((event) => !isDebounced(event));
    if (debounce && other)
      refuse(
        "debounce",
        `only activity-change and phase-change can be debounced. Remove this field, or give ${other} a hook of its own.`,
      );
    if (action.type === "script" && run_in === "executor")
      refuse("run_in", "the executor never runs a script. Remove this field.");
  })
  .transform((written): AgentHook => normalise(written));

/** A whole `lifecycle_hooks` list of a Story or a stream, which may be absent. */
export function hooksSchema<const Event extends string>(
  events: readonly Event[],
): z.ZodDefault<z.ZodType<Hook<Event>[]>> {
  return listOf(z.array(hookSchema(events)));
}

export const agentHooksSchema: z.ZodDefault<z.ZodType<AgentHook[]>> = listOf(
  z.array(agentHookSchema).max(1000),
);

function listOf<Item extends Hook>(list: z.ZodArray<z.ZodType<Item>>): z.ZodDefault<z.ZodType<Item[]>> {
  return list.superRefine(distinctBy("name")).default(() => []);
}

/** The author's values for `${VAR}`, which may be absent. */
export const envSchema: z.ZodDefault<z.ZodType<Record<string, string>>> = z
  .record(variableNameSchema, z.string())
  .default(() => ({}));
