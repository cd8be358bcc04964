import { Code, ConnectError, type Interceptor } from "@connectrpc/connect";
import { type Secrets, verifyToken } from "@weir/secrets";

/** Refuses every call that does not carry a token of this deployment. */
export function authenticate(secrets: Secrets): Interceptor {
  return (next) => async (request) => {
    const token = /^Bearer +(\S+)$/i.exec(request.header.get("authorization") ?? "")?.[1];
    if (!token) {
      throw new ConnectError(
        "the call has no token. Send `authorization: Bearer TOKEN`; `weir token create` prints one.",
        Code.Unauthenticated,
      );
    }
    if (!(await verifyToken(secrets, token))) {
      throw new ConnectError(
        "the token is not valid for this server. `weir token create` prints one that is.",
        Code.Unauthenticated,
      );
    }
    return next(request);
  };
}
