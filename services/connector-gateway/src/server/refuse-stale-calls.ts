import type { Interceptor } from "@connectrpc/connect";
import type { Broker } from "@weir/broker";

/** Refuses a unary call that waited out a freeze of the gateway, since its client may have gone on through another. */
export function refuseStaleCalls({ pauses }: Broker): Interceptor {
  return (next) => async (request) => {
    if (!request.stream) pauses.refuseIfStale();
    return next(request);
  };
}
