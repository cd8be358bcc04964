import { pause } from "@weir/tasks";
import { traceparentOf } from "@weir/telemetry/spans";
import { authHeader, credential } from "../auth/credentials.ts";
import { GoogleTokens } from "../auth/google-tokens.ts";
import { signatureHeaders } from "../auth/webhook-signature.ts";
import type { Hook, RequestAction, ScriptAction, SignalAction } from "../definition/hook.ts";
import { HostRateLimiter } from "../http/host-rate-limiter.ts";
import { type ActionResult, HttpSender } from "../http/http-sender.ts";
import { readProxySettings } from "../http/proxy-settings.ts";
import { renderRequest } from "../http/render-request.ts";
import { maskValues, secretValues } from "../masking/secret-names.ts";
import { renderCommand } from "../script/render-command.ts";
import { runScript } from "../script/run-script.ts";
import { renderSignal } from "../signal/render-signal.ts";
import { conditionHolds } from "../variables/condition.ts";
import { templatesOf } from "../variables/used-variables.ts";
import { responseWarnings, unresolvedNames } from "../variables/variables.ts";
import { type HookHost, RefusalError } from "./hook-host.ts";
import type { HookInvocation } from "./hook-invocation.ts";
import { type Attempt, endHookSpan, startHookSpan } from "./hook-span.ts";
import type { Outcome } from "./outcome.ts";
import { retryDelay } from "./retry-delay.ts";
import { outcomeOfError, rethrowAsTransient, unlessAborted, withTimeout } from "./try-failure.ts";

/** Higher than ordinary use reaches, so that it slows only a flood of calls to one host. */
const DEFAULT_REQUESTS_PER_SECOND = 100;

export interface TryResult {
  outcome: Outcome;
  /** The variables that had no value and were left empty. */
  unresolved: string[];
  /** Why the responses that this hook reads were empty or cut off. */
  warnings: string[];
  /** A successful request's body, up to 64 KiB. It may be secret. Keep it under `responseVariable(hook.name)`. */
  response?: string;
  /** Why `response` is not the whole body. */
  responseFlaw?: string;
}

/**
 * Makes one try of a hook: sends its HTTP request, runs its script or publishes its signal. It holds only open
 * connections, cached Google tokens and the rate limiter, so a crash loses nothing that matters. Its host (the
 * executor or the supervisor) decides the order of hooks, waits between retries, and stores the results.
 */
export class HookEngine {
  readonly #host: HookHost;
  readonly #sender: HttpSender;
  readonly #tokens: GoogleTokens;
  readonly #rateLimiter: HostRateLimiter;
  readonly #environment: [string, string][];

  constructor(host: HookHost) {
    this.#host = host;
    const proxies = host.proxies ?? readProxySettings(host.environment ?? {});
    this.#sender = new HttpSender(host.guard, host.network, proxies);
    this.#tokens = new GoogleTokens(this.#sender);
    this.#rateLimiter = new HostRateLimiter(host.requestsPerSecond ?? DEFAULT_REQUESTS_PER_SECOND);
    this.#environment = Object.entries(host.environment ?? {}).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, value]],
    );
  }

  /** Whether the hook's condition holds, with the host's environment. `try` does not look at the condition. */
  applies(hook: Hook, invocation: HookInvocation): boolean {
    return conditionHolds(hook, this.#withEnvironment(invocation).variables);
  }

  /**
   * Never rejects. Undefined if `signal` cut the try off. Given `attempt`, only an execution's last try records a
   * span, which covers them all. The span's event is the variable `EVENT`.
   */
  async try(
    hook: Hook,
    given: HookInvocation,
    signal: AbortSignal,
    attempt?: Attempt,
  ): Promise<TryResult | undefined> {
    if (signal.aborted) return undefined;
    const thisTry = attempt ?? { number: 1, firstStartedAt: Date.now() };
    const span = startHookSpan(hook, given, thisTry);
    const invocation = this.#withEnvironment({ ...given, traceparent: traceparentOf(span) });
    const result = await this.#perform(hook, invocation, signal).catch(
      (error: unknown): ActionResult => ({ outcome: outcomeOfError(error) }),
    );
    const { outcome } = result;
    if (signal.aborted && outcome.kind === "transient" && outcome.status === undefined) return undefined;
    if (!attempt || retryDelay(hook.onError, attempt.number, outcome) === undefined)
      endHookSpan(span, thisTry, outcome);
    const templates = templatesOf(hook.action);
    return {
      ...(outcome.kind === "success" ? result : { outcome }),
      unresolved: unresolvedNames(templates, invocation.variables),
      warnings: responseWarnings(templates, invocation.variables),
    };
  }

  close(): Promise<void> {
    return this.#sender.close();
  }

  #withEnvironment(invocation: HookInvocation): HookInvocation {
    const env = new Map([...this.#environment, ...invocation.variables.env]);
    return { ...invocation, variables: { ...invocation.variables, env } };
  }

  #perform(hook: Hook, invocation: HookInvocation, signal: AbortSignal): Promise<ActionResult> {
    const { action, timeoutMs } = hook;
    if (action.type === "script")
      return withTimeout(timeoutMs, signal, (limit) => this.#runScript(hook.name, action, invocation, limit));
    if (action.type === "signal")
      return withTimeout(timeoutMs, signal, (limit) => this.#publishSignal(action, invocation, limit));
    return this.#sendRequest(action, invocation, timeoutMs, signal);
  }

  async #sendRequest(
    action: RequestAction,
    invocation: HookInvocation,
    timeoutMs: number,
    signal: AbortSignal,
  ): Promise<ActionResult> {
    const rendering = renderRequest(action, invocation);
    if ("refusal" in rendering) throw new RefusalError(rendering.refusal);
    const { request } = rendering;
    // Outside the timeout, so that the limit delays a call and never drops it.
    const wait = this.#rateLimiter.reserve(request.url.host, performance.now());
    if (wait > 0) await pause(wait, signal);
    signal.throwIfAborted();

    return withTimeout(timeoutMs, signal, async (limit) => {
      const headers = new Map(request.headers);
      const auth = await unlessAborted(
        authHeader(action, request.url, invocation.variables, this.#host, this.#tokens),
        limit,
      ).catch(rethrowAsTransient("no Google access token could be fetched"));
      if (auth) headers.set(...auth);
      if (action.signingVariable !== undefined) {
        const secret = credential(action.signingVariable, invocation.variables);
        for (const header of signatureHeaders(secret, invocation.id, request.body ?? "", Date.now()))
          headers.set(...header);
      }
      const result = await this.#sender.send({ ...request, headers }, timeoutMs, limit);
      if (!result) throw limit.reason;
      return result;
    });
  }

  async #runScript(
    hook: string,
    action: ScriptAction,
    { variables }: HookInvocation,
    limit: AbortSignal,
  ): Promise<ActionResult> {
    if (!this.#host.scriptOutput) throw new RefusalError("the executor never runs a script");
    const command = renderCommand(action, variables);
    const { outcome, output } = await runScript(command, Object.fromEntries(variables.env), limit).catch(
      () => {
        throw new RefusalError(
          "the script could not be started. Its program may be empty, or an argument too long",
        );
      },
    );
    const secrets = secretValues(action, { ...variables, env: new Map([...variables.env, ...command.env]) });
    if (output !== "") this.#host.scriptOutput({ hook, text: maskValues(output, secrets) });
    if (outcome.kind !== "success") limit.throwIfAborted();
    return { outcome };
  }

  async #publishSignal(
    action: SignalAction,
    invocation: HookInvocation,
    limit: AbortSignal,
  ): Promise<ActionResult> {
    if (!this.#host.publishSignal) throw new RefusalError("a signal needs a server, and there is none");
    await unlessAborted(this.#host.publishSignal(renderSignal(action, invocation), limit), limit).catch(
      rethrowAsTransient("the signal could not be published"),
    );
    return { outcome: { kind: "success" } };
  }
}
