import type { Interceptor } from "@connectrpc/connect";
import { refuseIfStale, watchForPauses } from "@weir/broker";

/** Refuses a unary call that waited out a freeze of the gateway, since its client may have gone on through another. */
export function refuseStaleCalls(): Interceptor {
  watchForPauses();
  return (next) => async (request) => {
    if (!request.stream) refuseIfStale();
    return next(request);
  };
}
