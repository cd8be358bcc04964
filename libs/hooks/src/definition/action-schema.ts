import { refusedKey, suggest } from "@weir/documents";
import { z } from "zod";
import type { Auth, HookAction, RequestAction, SignalAction } from "./hook.ts";

const STRATEGIES = ["none", "bearer-token", "api-key-header", "gcp-default", "gcp-service-account"] as const;
const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] as const;

/** Every Google API accepts it; the account's roles decide the rest. */
const CLOUD_PLATFORM = "https://www.googleapis.com/auth/cloud-platform";

export const variableNameSchema: z.ZodString = z
  .string()
  .regex(
    /^[A-Za-z_]\w*$/,
    "is not a variable name. Use letters, digits and underscores, and no digit first.",
  );

const headerNameSchema = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, "is not a header name. Use letters, digits and dashes.");

/** The URL is never quoted back: a webhook's URL is often its secret. */
const urlSchema = z
  .string()
  .trim()
  .refine(
    (url) => url.startsWith("${") || (/^https?:\/\//i.test(url) && (url.includes("${") || URL.canParse(url))),
    "is not an HTTP URL. Write one such as https://example.com/hook, or start with a ${VAR} that holds one.",
  );

const headersSchema = z.record(
  headerNameSchema,
  z
    .string()
    .trim()
    .regex(/^[^\r\n]*$/, "a header cannot hold a line break. Write the value on one line."),
);

const REQUEST_FIELDS = {
  url: urlSchema,
  headers: headersSchema.default(() => ({})),
  body: z.string().optional(),
  signing_secret_env: variableNameSchema.optional(),
};

const webhookSchema = z
  .strictObject({
    type: z.literal("webhook"),
    ...REQUEST_FIELDS,
    method: refusedKey('a webhook is always a POST. Remove this field, or use "type: http".'),
    auth: z
      .literal("none", 'a webhook has no auth strategy. Remove this field, or use "type: http".')
      .optional(),
  })
  .transform(
    ({ type, url, headers, body, signing_secret_env }): RequestAction => ({
      type,
      method: "POST",
      url,
      headers,
      body,
      auth: { type: "none" },
      signingVariable: signing_secret_env,
    }),
  );

const httpFields = z.strictObject({
  type: z.literal("http"),
  ...REQUEST_FIELDS,
  method: z.string().toUpperCase().pipe(z.enum(METHODS)).default("POST"),
  auth: z.enum(STRATEGIES).default("none"),
  auth_env: variableNameSchema.optional(),
  auth_header: headerNameSchema.optional(),
  auth_scopes: z.array(z.string().min(1)).min(1).optional(),
});

/** The strategies that read each option. */
const AUTH_OPTIONS: readonly ["auth_env" | "auth_header" | "auth_scopes", string[]][] = [
  ["auth_env", ["bearer-token", "api-key-header", "gcp-service-account"]],
  ["auth_header", ["bearer-token", "api-key-header"]],
  ["auth_scopes", ["gcp-default", "gcp-service-account"]],
];

const httpSchema = httpFields
  .superRefine((fields, context) => {
    const refuse = (key: string, message: string): void =>
      context.addIssue({ code: "custom", path: [key], message });
    for (const [key, strategies] of AUTH_OPTIONS) {
      if (fields[key] !== undefined && !strategies.includes(fields.auth))
        refuse(
          key,
          `has no effect with "auth: ${fields.auth}". Remove it, or set auth to ${strategies.join(" or ")}.`,
        );
    }
    if (fields.body !== undefined && (fields.method === "GET" || fields.method === "HEAD"))
      refuse("body", `a ${fields.method} request has no body. Remove it, or change the method.`);
  })
  .transform((fields): RequestAction => {
    const { type, method, url, headers, body, signing_secret_env } = fields;
    return { type, method, url, headers, body, auth: authOf(fields), signingVariable: signing_secret_env };
  });

function authOf({
  auth: type,
  auth_env,
  auth_header,
  auth_scopes,
  headers,
}: z.output<typeof httpFields>): Auth {
  if (type === "none") return { type };
  const scopes = auth_scopes ?? [CLOUD_PLATFORM];
  if (type === "gcp-default") return { type, scopes };
  if (type === "gcp-service-account")
    return { type, scopes, variable: auth_env ?? "GOOGLE_APPLICATION_CREDENTIALS" };
  const written = Object.keys(headers).map((name) => name.toLowerCase());
  const usual =
    type === "bearer-token"
      ? "authorization"
      : (written.find((name) => /api-?key/.test(name)) ?? "x-api-key");
  const header = auth_header?.toLowerCase() ?? usual;
  if (auth_env === undefined && written.includes(header)) return { type, header };
  return { type, header, variable: auth_env ?? (type === "bearer-token" ? "BEARER_TOKEN" : "API_KEY") };
}

const scriptSchema = z.strictObject({
  type: z.literal("script"),
  command: z
    .array(z.string())
    .refine(([program]) => Boolean(program), 'must start with a program, as in ["./cleanup.sh", "--all"].'),
  env: z.record(variableNameSchema, z.string()).default(() => ({})),
});

const signalSchema = z
  .strictObject({
    type: z.literal("signal"),
    stream: z.string().min(1),
    signal: z.string().min(1),
    run: z.string().min(1).optional(),
    payload: z.json().optional(),
  })
  .transform(
    ({ payload, ...names }): SignalAction => ({
      ...names,
      payload: payload === undefined || typeof payload === "string" ? payload : JSON.stringify(payload),
    }),
  );

export const agentActionSchema: z.ZodType<HookAction> = z.discriminatedUnion(
  "type",
  [httpSchema, webhookSchema, scriptSchema, signalSchema],
  refuseOtherTypes(["http", "webhook", "script", "signal"]),
);

/** Of a Story or a stream, whose hooks all run in the executor. */
export const runActionSchema: z.ZodType<HookAction> = z.discriminatedUnion(
  "type",
  [httpSchema, webhookSchema, signalSchema],
  refuseOtherTypes(["http", "webhook", "signal"]),
);

function refuseOtherTypes(types: readonly string[]): { error: z.core.$ZodErrorMap } {
  return {
    error({ code, input }): string | undefined {
      if (code !== "invalid_union") return undefined;
      const type = typeof input === "object" && input !== null && "type" in input ? input.type : undefined;
      if (type === undefined) return `this field is required. ${suggest("", types)}`;
      const cause =
        type === "script"
          ? "only an agent's hooks can run a script"
          : `${JSON.stringify(type)} is not an action type`;
      return `${cause}. ${suggest(String(type), types)}`;
    },
  };
}
