import { Code, ConnectError } from "@connectrpc/connect";
import { headerNames } from "@weir/packet";

/** The phase in which the run ended, if that is why a call failed. */
export function endedPhase(thrown: unknown): string | undefined {
  if (!(thrown instanceof ConnectError) || thrown.code !== Code.FailedPrecondition) return undefined;
  return thrown.metadata.get(headerNames.runPhase) ?? undefined;
}
