import { onAbort } from "@weir/tasks";
import type { Dispatcher } from "undici";
import { type Outcome, outcomeOfAnswer } from "../execution/outcome.ts";
import type { GuardOptions } from "./address-guard.ts";
import { ConnectionPool } from "./connection-pool.ts";
import { codeOf } from "./error-code.ts";
import { guardedConnector, RefusedAddressError } from "./guarded-connector.ts";
import { type Network, systemNetwork } from "./network.ts";
import type { ProxySettings } from "./proxy-settings.ts";
import { ProxyError } from "./proxy-tunnel.ts";
import { type ResponseText, readResponse } from "./read-response.ts";
import type { HookRequest } from "./render-request.ts";

/** How undici refuses a header that belongs to the connection, such as Transfer-Encoding. */
const INVALID_REQUEST: ReadonlySet<string> = new Set(["UND_ERR_INVALID_ARG", "UND_ERR_NOT_SUPPORTED"]);

/** How Node refuses a certificate whose authority it does not know. */
const UNKNOWN_AUTHORITY = /SELF_SIGNED_CERT|UNABLE_TO_VERIFY_LEAF_SIGNATURE|UNABLE_TO_GET_ISSUER_CERT/;

export interface ActionResult extends Partial<ResponseText> {
  outcome: Outcome;
}

/**
 * Sends hooks' HTTP requests over a pool of connections. Every connection is made to an address that has passed the
 * address guard, and no redirect is followed. A new connection that breaks is a transient outcome: whether to try
 * again is the caller's decision.
 */
export class HttpSender {
  readonly #pool: ConnectionPool;

  constructor(guard: GuardOptions, network: Network = systemNetwork(), proxies: ProxySettings = {}) {
    this.#pool = new ConnectionPool(guardedConnector(guard, network, proxies));
  }

  /** One try, from looking up the host to the answer. Undefined if `signal` aborted before its outcome was known. */
  async send(
    request: HookRequest,
    timeoutMs: number,
    signal: AbortSignal,
  ): Promise<ActionResult | undefined> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), timeoutMs);
    const forget = onAbort(signal, () => deadline.abort());
    try {
      const { statusCode, headers, body } = await this.#request(request, deadline.signal);
      const outcome = outcomeOfAnswer(statusCode, headers["retry-after"]?.toString(), Date.now());
      return { outcome, ...(await readResponse(body, headers)) };
    } catch (error) {
      if (signal.aborted) return undefined;
      if (deadline.signal.aborted)
        return { outcome: { kind: "transient", cause: `no answer within ${timeoutMs} ms` } };
      return { outcome: outcomeOfError(error) };
    } finally {
      clearTimeout(timer);
      forget();
    }
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  #request(
    { method, url, headers, body }: HookRequest,
    signal: AbortSignal,
  ): Promise<Dispatcher.ResponseData> {
    // undici writes a header's characters as single bytes, so these go out as UTF-8.
    const lines = [...headers].flatMap(([name, value]) => [name, Buffer.from(value).toString("latin1")]);
    return new Promise((resolve, reject) => {
      // undici notices an abort only once it has a connection.
      onAbort(signal, () => reject(signal.reason));
      this.#pool
        .request({
          origin: url.origin,
          path: url.pathname + url.search,
          method,
          headers: lines,
          body,
          signal,
        })
        .then(resolve, reject);
    });
  }
}

function outcomeOfError(error: unknown): Outcome {
  if (error instanceof RefusedAddressError) return { kind: "permanent", cause: error.message };
  if (error instanceof ProxyError) return error.outcome;
  const code = codeOf(error);
  const advice = UNKNOWN_AUTHORITY.test(code)
    ? ". To trust a private authority, set NODE_EXTRA_CA_CERTS"
    : "";
  return INVALID_REQUEST.has(code)
    ? { kind: "permanent", cause: "a header cannot be sent. Remove those that control the connection" }
    : { kind: "transient", cause: `the connection failed (${code})${advice}` };
}
