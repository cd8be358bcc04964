// Apart from index.ts, so that code which only reads definitions does not load an HTTP client.

export { valuesForExecutor } from "./auth/key-file.ts";
export { type DryRun, dryRun } from "./execution/dry-run.ts";
export { HookEngine, type TryResult } from "./execution/hook-engine.ts";
export {
  type Environment,
  type HookHost,
  type HookSignal,
  RefusalError,
  type ScriptOutput,
} from "./execution/hook-host.ts";
export type { HookInvocation } from "./execution/hook-invocation.ts";
export { hookId } from "./execution/hook-invocation.ts";
export { type Attempt, recordHookSpan } from "./execution/hook-span.ts";
export type { Outcome } from "./execution/outcome.ts";
export { LONGEST_RETRY_DELAY_MS, retryDelay } from "./execution/retry-delay.ts";
export type { GuardOptions } from "./http/address-guard.ts";
export { HttpSender } from "./http/http-sender.ts";
export type { ProxySettings } from "./http/proxy-settings.ts";
export { type HookRequest, type Rendering, renderRequest } from "./http/render-request.ts";
export type { Variables } from "./variables/variables.ts";
