import { ConnectError, type Interceptor } from "@connectrpc/connect";
import { onAbort } from "@weir/tasks";
import { ADMISSION } from "./admit.ts";
import type { TokenVerifier } from "./token-verifier.ts";

/** Ends a stream, or a unary call that waits, when its token does. */
export function endWithToken(tokens: TokenVerifier): Interceptor {
  return (next) => async (request) => {
    if (!request.stream && !request.method.name.startsWith("Await")) return next(request);
    const admission = request.contextValues.get(ADMISSION);
    if (admission instanceof ConnectError) throw admission;

    const call = new AbortController();
    let refusal: ConnectError | undefined;
    const forget = tokens.watch({
      token: admission.token,
      end(error): void {
        refusal = error;
        call.abort(error);
      },
    });
    // Connect aborts this signal at every end of a call.
    onAbort(request.signal, () => {
      forget();
      call.abort(request.signal.reason);
    });
    // A handler cannot tell this abort from a client that left, and may return or throw anything. Either way,
    // the client must get the refusal.
    const passOn = <T>(value: T): T => {
      if (refusal) throw refusal;
      return value;
    };
    const fail = (error: unknown): never => {
      throw refusal ?? error;
    };
    const response = await next({ ...request, signal: call.signal }).then(passOn, fail);
    return response.stream ? { ...response, message: settling(response.message, passOn, fail) } : response;
  };
}

/** Not a generator, which would add several promises to the trip of every packet. */
function settling<T>(
  messages: AsyncIterable<T>,
  passOn: (result: IteratorResult<T>) => IteratorResult<T>,
  fail: (error: unknown) => never,
): AsyncIterable<T> {
  const source = messages[Symbol.asyncIterator]();
  const iterator: AsyncIterator<T> = {
    next: () => source.next().then(passOn, fail),
    return: source.return?.bind(source),
    throw: source.throw?.bind(source),
  };
  return { [Symbol.asyncIterator]: () => iterator };
}
