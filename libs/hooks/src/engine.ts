// Apart from index.ts, so that code which only reads definitions does not load an HTTP client.
export type { GuardOptions } from "./address-guard.ts";
export { type DryRun, dryRun } from "./dry-run.ts";
export { HookEngine, type TryResult } from "./hook-engine.ts";
export { type Environment, type HookHost, type HookSignal, RefusalError, type ScriptOutput } from "./host.ts";
export { HttpSender } from "./http-sender.ts";
export { valuesForExecutor } from "./key-file.ts";
export type { Outcome } from "./outcome.ts";
export { type HookRequest, hookId, type Occasion, type Rendering, renderRequest } from "./request.ts";
export { LONGEST_RETRY_DELAY_MS, retryDelay } from "./retry.ts";
export { type Attempt, recordHookSpan } from "./span.ts";
export type { Variables } from "./variables.ts";
