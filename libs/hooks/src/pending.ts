// Signatures whose bodies land in the next commit.
import type { Problem, SourceFile } from "@weir/documents";
import type { AgentHook, Hook } from "./hook.ts";
import type { Environment, HookHost } from "./host.ts";
import type { Outcome } from "./outcome.ts";
import type { Occasion } from "./request.ts";

export interface AgentSecret { key: string; type: "environment" | "variable" | "file"; target?: string }
export interface AgentConfig {
  hooks: AgentHook[];
  /** Expanded from the host. */
  env: Record<string, string>;
  secrets: AgentSecret[];
  /** For `Variables.secrets`. */
  secretNames: string[];
  limits: { maxTurns?: number; maxModelCalls?: number; maxDurationMs?: number };
  metadata: { name?: string; harness?: string; harnessConfig?: string; image?: string };
}
export interface LoadedAgent { /** Absent if there are errors. */ agent?: AgentConfig; errors: Problem[]; warnings: Problem[] }
/** `host` (process.env by default) is what `env` expands from. */
export function loadAgentFiles(files: readonly SourceFile[], host?: Environment): LoadedAgent { throw new Error("not built"); }
export function hooksToJson(hooks: readonly AgentHook[]): string { throw new Error("not built"); }
/** Checks every rule again, and throws an Error that names the field. */
export function hooksFromJson(json: string): AgentHook[] { throw new Error("not built"); }
/** What the `run_in: executor` hooks among `hooks` read from `env`, with key files replaced by their content. */
export function valuesForExecutor(hooks: readonly Hook[], env: Environment): Promise<Record<string, string>> { throw new Error("not built"); }
export interface DryRun { text: string; unresolved: string[]; refusal?: string }
/** Masked. It does not look at the condition: call `conditionHolds`. */
export function dryRun(hook: Hook, occasion: Occasion): DryRun { throw new Error("not built"); }
/** Which try of an execution this is. The last try records the one span, from `firstStartedAt`. */
export interface Attempt { number: number; firstStartedAt: number }
export interface TryResult {
  outcome: Outcome;
  unresolved: string[];
  /** A successful request's body, up to 64 KiB. It may be secret. Keep it under `responseVariable(hook.name)`. */
  response?: string;
}
export class HookEngine {
  constructor(host: HookHost) {}
  /** With the host's environment. `try` does not look at the condition. */
  applies(hook: Hook, occasion: Occasion): boolean { return true; }
  /** Never rejects. Undefined if `signal` cut it off. The event's name is the variable `EVENT`. */
  try(hook: Hook, occasion: Occasion, signal: AbortSignal, attempt?: Attempt): Promise<TryResult | undefined> { throw new Error("not built"); }
  async close(): Promise<void> {}
}
/** For an execution that its host gives up, or cuts off, before a last try. */
export function recordHookSpan(hook: Hook, occasion: Occasion, attempt: Attempt, outcome: Outcome): void { throw new Error("not built"); }
