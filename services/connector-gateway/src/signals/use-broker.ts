import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, describeFailure } from "@weir/broker";

/** Makes a failure of the broker UNAVAILABLE, which tells the client to try again. */
export async function useBroker<T>(broker: Broker, action: () => Promise<T>): Promise<T> {
  if (!broker.up) throw new ConnectError("the broker is down", Code.Unavailable);
  try {
    return await action();
  } catch (error) {
    if (error instanceof ConnectError) throw error;
    throw new ConnectError(`the broker failed: ${describeFailure(error)}`, Code.Unavailable);
  }
}
