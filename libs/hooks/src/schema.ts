import { distinctBy, positiveDurationSchema, refusedKey } from "@weir/documents";
import { z } from "zod";

export const STORY_EVENTS = ["steprun.ready", "storyrun.ready", "storyrun.finished"] as const;
export const STREAM_EVENTS = ["step.suspended", "stream.completed", "signal.dead-lettered"] as const;

export type StoryEvent = (typeof STORY_EVENTS)[number];
export type StreamEvent = (typeof STREAM_EVENTS)[number];

/** An HTTP POST. The URL, the header values and the body may hold `${VAR}`. */
export interface WebhookAction {
  type: "webhook";
  url: string;
  headers: Record<string, string>;
  body?: string;
}

export type HookAction = WebhookAction;

/** One entry of `lifecycle_hooks`, with its defaults filled. */
export interface Hook<Event extends string = string> {
  name: string;
  on: Event[];
  action: HookAction;
  onError: "log" | "retry";
  timeoutMs: number;
}

/** Both are Scion's, so that a hook written for it behaves the same here. */
const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_TIMEOUT_MS = 120_000;

/** The URL is never quoted back: a webhook's URL is often its secret. */
const urlSchema = z
  .string()
  .trim()
  .refine(
    (url) => url.startsWith("${") || (/^https?:\/\//i.test(url) && (url.includes("${") || URL.canParse(url))),
    "is not an HTTP URL. Write one such as https://example.com/hook, or start with a ${VAR} that holds one.",
  );

const headersSchema = z.record(
  z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, "is not a header name. Use letters, digits and dashes."),
  z
    .string()
    .trim()
    .regex(/^[^\r\n]*$/, "a header cannot hold a line break. Write the value on one line."),
);

const webhookSchema = z.strictObject({
  type: z.literal("webhook"),
  url: urlSchema,
  headers: headersSchema.default(() => ({})),
  body: z.string().optional(),
  method: refusedKey("a webhook is always a POST. Remove this field."),
  auth: refusedKey("a webhook has no auth strategy. Put the credential in the URL or in a header."),
});

const actionSchema = z.discriminatedUnion("type", [webhookSchema], {
  error: (issue) => (issue.code === "invalid_union" ? refuseActionType(issue.input) : undefined),
});

function refuseActionType(action: unknown): string {
  const type = typeof action === "object" && action !== null && "type" in action ? action.type : undefined;
  const cause =
    type === undefined ? "this field is required" : `${JSON.stringify(type)} actions are not supported`;
  return `${cause}. Use "type: webhook", which POSTs the body to the URL.`;
}

/** One hook, on any of `events`. */
export function hookSchema<const Event extends string>(events: readonly Event[]): z.ZodType<Hook<Event>> {
  return z
    .strictObject({
      name: z
        .string()
        .min(1)
        .max(128)
        .regex(/^\P{Cc}*$/u, "a name cannot hold a line break or other control character. Remove it."),
      on: z.array(z.enum(events)).min(1, `must name an event: ${events.join(", ")}.`),
      action: actionSchema,
      on_error: z
        .enum(["log", "retry"], {
          error: ({ input }) =>
            input === "fail"
              ? `"fail" is not supported: a hook cannot stop a run. Use log or retry.`
              : undefined,
        })
        .default("log"),
      timeout: positiveDurationSchema
        .refine((ms) => ms <= MAX_TIMEOUT_MS, `must be at most ${MAX_TIMEOUT_MS / 1000}s.`)
        .default(DEFAULT_TIMEOUT_MS),
      blocking: z
        .boolean()
        .refine((blocking) => !blocking, "a hook cannot hold up a run. Remove this field.")
        .optional(),
      debounce: refusedKey("debouncing is not supported. Remove this field."),
      condition: refusedKey("conditions are not supported. Remove this field."),
    })
    .transform(({ name, on, action, on_error, timeout }) => ({
      name,
      on: [...new Set(on)],
      action,
      onError: on_error,
      timeoutMs: timeout,
    }));
}

/** A whole `lifecycle_hooks` list, which may be absent. */
export function hooksSchema<const Event extends string>(
  events: readonly Event[],
): z.ZodDefault<z.ZodType<Hook<Event>[]>> {
  return z
    .array(hookSchema(events))
    .superRefine(distinctBy("name"))
    .default(() => []);
}

/** The author's values for `${VAR}`, which may be absent. */
export const envSchema: z.ZodDefault<z.ZodType<Record<string, string>>> = z
  .record(
    z
      .string()
      .regex(
        /^[A-Za-z_]\w*$/,
        "is not a variable name. Use letters, digits and underscores, and no digit first.",
      ),
    z.string(),
  )
  .default(() => ({}));
