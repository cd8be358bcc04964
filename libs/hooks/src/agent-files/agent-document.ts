import {
  check,
  type Document,
  durationSchema,
  type Finding,
  isJsonObject,
  type Path,
  type Problem,
  type ReadFile,
} from "@weir/documents";
import { z } from "zod";
import { variableNameSchema } from "../definition/action-schema.ts";
import type { AgentHook } from "../definition/hook.ts";
import { agentHooksSchema } from "../definition/hook-schema.ts";
import { ignoredKeys, underscored } from "./ignored-keys.ts";
import { stopHookWarning } from "./stop-hook-warning.ts";

export interface AgentSecret {
  key: string;
  type: "environment" | "variable" | "file";
  target?: string;
  alternative_env_keys?: string[];
}

/** The keys of one agent file that Weir uses. */
export interface AgentFields {
  lifecycle_hooks: AgentHook[];
  env: Record<string, string | null>;
  secrets: AgentSecret[];
  max_turns?: number;
  max_model_calls?: number;
  max_duration?: string;
  name?: string;
  harness?: string;
  harness_config?: string;
  default_harness_config?: string;
  image?: string;
}

export interface AgentDocument {
  fields?: AgentFields;
  maxDurationMs?: number;
  errors: Problem[];
  warnings: Problem[];
  /** The warning for each hook that would be lost with a killed agent. */
  stopHookWarnings?: Map<AgentHook, Problem>;
  problem(finding: Finding): Problem;
}

const text = z.string().optional();
const count = z.number().int().min(0).optional();

export const agentFileSchema = z.object({
  lifecycle_hooks: agentHooksSchema,
  env: z.record(variableNameSchema, z.string().nullable()).default(() => ({})),
  secrets: z
    .array(
      z.object({
        key: z.string().min(1),
        type: z.enum(["environment", "variable", "file"]).default("environment"),
        target: text,
        alternative_env_keys: z.array(z.string()).optional(),
      }),
    )
    .max(1000)
    .default(() => []),
  max_turns: count,
  max_model_calls: count,
  max_duration: text,
  name: text,
  harness: text,
  harness_config: text,
  default_harness_config: text,
  image: text,
});

const USED_KEYS = Object.keys(agentFileSchema.shape);

/** Keys that tell an agent file from a Story or Stream that has lost its `kind`. */
const AGENT_FILE_KEYS = [
  ...USED_KEYS.filter((key) => key !== "name"),
  "schema_version",
  "agent_instructions",
  "system_prompt",
];
const MANIFEST_KEYS = ["kind", "apiVersion", "spec"];

/** Whether a file is meant as an agent file, valid or not. */
export function isAgentFile(file: ReadFile): boolean {
  const keys = file.documents.flatMap(({ value }) =>
    isJsonObject(value) ? Object.keys(value).map(underscored) : [],
  );
  if (keys.some((key) => MANIFEST_KEYS.includes(key))) return false;
  return /scion-agent\.(ya?ml|json)$/.test(file.name) || keys.some((key) => AGENT_FILE_KEYS.includes(key));
}

export function readAgentDocument(document: Document): AgentDocument {
  const { value } = document;
  const keys = isJsonObject(value) ? Object.keys(value) : [];
  const spellings = new Map<string | number, string>(keys.map((key) => [underscored(key), key]));
  const asWritten = (path: Path): Path =>
    path.map((part, index) => (index === 0 ? (spellings.get(part) ?? part) : part));
  const problem = (finding: Finding): Problem =>
    document.problem({ ...finding, path: asWritten(finding.path) });
  const refuse = (findings: Finding[]): AgentDocument => ({
    errors: findings.map(problem),
    warnings: [],
    problem,
  });

  if (!isJsonObject(value) || (keys.includes("kind") && keys.includes("spec")))
    return refuse([
      {
        path: [],
        message: "this is not an agent file, which is a mapping with keys such as env and lifecycle_hooks.",
      },
    ]);
  const twice = keys.find((key) => key.includes("-") && Object.hasOwn(value, underscored(key)));
  if (twice)
    return refuse([
      {
        path: [twice],
        message: `${twice}: this is the same key as ${underscored(twice)}. Keep one of them.`,
      },
    ]);

  const checked = check(agentFileSchema, {
    value: Object.fromEntries(Object.entries(value).map(([key, field]) => [underscored(key), field])),
    spellingAt: (path) => document.spellingAt(asWritten(path)),
  });
  if (!checked.ok) return refuse(checked.findings);
  const warnings = ignoredKeys(value, USED_KEYS);
  if (checked.value.max_model_calls && checked.value.harness === "claude")
    warnings.push({
      path: ["max_model_calls"],
      message:
        "max_model_calls: Claude Code reports no model calls, so this limit is never reached. Use max_turns or max_duration.",
    });
  const duration = durationSchema.safeParse(checked.value.max_duration || "0");
  if (!duration.success)
    warnings.push({
      path: ["max_duration"],
      message: `max_duration sets no limit: ${duration.error.issues[0]?.message}`,
    });
  const written = value.lifecycle_hooks ?? value["lifecycle-hooks"];
  const stopHookWarnings = new Map<AgentHook, Problem>();
  for (const [index, hook] of checked.value.lifecycle_hooks.entries()) {
    const finding = stopHookWarning(hook, index, Array.isArray(written) ? written[index] : undefined);
    if (finding) stopHookWarnings.set(hook, problem(finding));
  }
  return {
    fields: checked.value,
    stopHookWarnings,
    maxDurationMs: duration.data,
    errors: [],
    warnings: warnings.map(problem),
    problem,
  };
}
