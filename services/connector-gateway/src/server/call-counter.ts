import type { DescMethod } from "@bufbuild/protobuf";
import { Code, ConnectError, type Interceptor } from "@connectrpc/connect";
import type {
  UniversalHandler,
  UniversalServerRequest,
  UniversalServerResponse,
} from "@connectrpc/connect/protocol";
import { codeToString } from "@connectrpc/connect/protocol-connect";
import { Counter, type Registry } from "prom-client";
import { ADMISSION } from "../access/admit.ts";

/** Counts calls as they end. The method comes from the protos and never from a URL, so the labels are bounded. */
export class CallCounter {
  readonly #calls: Counter<"method" | "code">;

  constructor(registry: Registry) {
    this.#calls = new Counter({
      name: "weir_gateway_calls_total",
      help: "Calls that have ended, by method and status code.",
      labelNames: ["method", "code"],
      registers: [registry],
    });
  }

  /** Counts a call that bypasses the RPC library, and lasts as long as `work`. */
  async during(method: DescMethod, work: Promise<void>): Promise<void> {
    await work.catch((error: unknown) => this.#fail(method, error));
    this.#count(method, undefined);
  }

  /** Counts the calls that were admitted. */
  interceptor(): Interceptor {
    return (next) => async (request) => {
      const { method, contextValues } = request;
      if (contextValues.get(ADMISSION) instanceof ConnectError) return next(request);
      const response = await next(request).catch((error: unknown) => this.#fail(method, error));
      if (response.stream) return { ...response, message: this.#toItsEnd(method, response.message) };
      this.#count(method, undefined);
      return response;
    };
  }

  /**
   * Counts the calls that were refused admission. The interceptor cannot, since a refused unary call never
   * reaches it.
   */
  countingRefusals(handler: UniversalHandler): UniversalHandler {
    const count = (request: UniversalServerRequest): Promise<UniversalServerResponse> => {
      const admission = request.contextValues?.get(ADMISSION);
      if (admission instanceof ConnectError) this.#count(handler.method, admission.code);
      return handler(request);
    };
    return Object.assign(count, handler);
  }

  async *#toItsEnd<T>(method: DescMethod, messages: AsyncIterable<T>): AsyncGenerator<T> {
    let code: Code | undefined = Code.Canceled;
    try {
      yield* messages;
      code = undefined;
    } catch (error) {
      code = codeOf(error);
      throw error;
    } finally {
      this.#count(method, code);
    }
  }

  #fail(method: DescMethod, error: unknown): never {
    this.#count(method, codeOf(error));
    throw error;
  }

  #count({ parent, name }: DescMethod, code: Code | undefined): void {
    this.#calls.inc({ method: `${parent.name}.${name}`, code: code ? codeToString(code) : "ok" });
  }
}

function codeOf(error: unknown): Code {
  return ConnectError.from(error, Code.Internal).code;
}
