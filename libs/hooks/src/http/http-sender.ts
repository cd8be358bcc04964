import { onAbort } from "@weir/tasks";
import { Agent, type Dispatcher } from "undici";
import { type Outcome, outcomeOfAnswer } from "../execution/outcome.ts";
import type { GuardOptions } from "./address-guard.ts";
import { guardedConnector, type Network, RefusedAddressError, systemNetwork } from "./guarded-connector.ts";
import type { HookRequest } from "./render-request.ts";

/** Room for any resource that a registry returns, and small enough to store with each agent. */
const MAX_RESPONSE_BYTES = 64 * 1024;

/** How undici refuses a header that belongs to the connection, such as Transfer-Encoding. */
const INVALID_REQUEST: ReadonlySet<string> = new Set(["UND_ERR_INVALID_ARG", "UND_ERR_NOT_SUPPORTED"]);

export interface ActionResult {
  outcome: Outcome;
  /** The start of the response's body, which may be secret. */
  response?: string;
}

/**
 * Sends hooks' HTTP requests over a pool of connections. Every connection is made to an address that has passed the
 * address guard, and no redirect is followed. A broken connection is a transient outcome: whether to try again is
 * the caller's decision.
 */
export class HttpSender {
  readonly #agent: Agent;

  constructor(guard: GuardOptions, network: Network = systemNetwork()) {
    this.#agent = new Agent({ connect: guardedConnector(guard, network) });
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
      return { outcome, response: await readCapped(body) };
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
    return this.#agent.destroy();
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
      this.#agent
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

/** Undefined if the body broke off. The status has decided the outcome even so. */
async function readCapped(body: AsyncIterable<Buffer>): Promise<string | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of body) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > MAX_RESPONSE_BYTES) break;
    }
  } catch {
    return undefined;
  }
  return Buffer.concat(chunks).toString("utf8", 0, MAX_RESPONSE_BYTES);
}

/** Keeps only an error's code, because its message may quote the request. */
function outcomeOfError(error: unknown): Outcome {
  if (error instanceof RefusedAddressError) return { kind: "permanent", cause: error.message };
  const code = error instanceof Error && "code" in error ? String(error.code) : "unknown error";
  return INVALID_REQUEST.has(code)
    ? { kind: "permanent", cause: "a header cannot be sent. Remove those that control the connection" }
    : { kind: "transient", cause: `the connection failed (${code})` };
}
