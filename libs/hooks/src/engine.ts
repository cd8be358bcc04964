// Apart from index.ts, so that code which only reads definitions does not load an HTTP client.
export type { GuardOptions } from "./address-guard.ts";
export { HttpSender } from "./http-sender.ts";
export type { Outcome } from "./outcome.ts";
export { type HookRequest, hookId, type Occasion, type Rendering, renderRequest } from "./request.ts";
export { LONGEST_RETRY_DELAY_MS, retryDelay } from "./retry.ts";
export type { Variables } from "./variables.ts";
export { type Environment, type HookHost, type HookSignal, RefusalError, type ScriptOutput } from "./host.ts";
export { type Attempt, type DryRun, dryRun, HookEngine, recordHookSpan, type TryResult, valuesForExecutor } from "./pending.ts";
