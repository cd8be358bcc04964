import type { DescMethod } from "@bufbuild/protobuf";
import {
  Code,
  ConnectError,
  type ContextKey,
  type ContextValues,
  createContextKey,
  createContextValues,
} from "@connectrpc/connect";
import type {
  UniversalHandler,
  UniversalServerRequest,
  UniversalServerResponse,
} from "@connectrpc/connect/protocol";
import type { Grant, Token } from "@weir/secrets";
import { checkedBody } from "./check-body.ts";
import { describeGrant } from "./resource.ts";
import { RULES, type Rule } from "./rules.ts";
import type { TokenVerifier } from "./token-verifier.ts";

export type Admission = { token: Token; rule: Rule } | ConnectError;

export const ADMISSION: ContextKey<Admission> = createContextKey<Admission>(
  new ConnectError("the call has not been admitted", Code.PermissionDenied),
);

export function tokenOf(values: ContextValues): Token {
  const admission = values.get(ADMISSION);
  if (admission instanceof ConnectError) throw admission;
  return admission.token;
}

export function grantOf(values: ContextValues): Grant {
  return tokenOf(values).grant;
}

/**
 * Admits or refuses a call by its token and method alone. An interceptor would be too late for that, since it
 * runs once a unary request has been read whole. The messages of an admitted call are measured before they
 * are decoded.
 */
export function admitting(handler: UniversalHandler, tokens: TokenVerifier): UniversalHandler {
  const rule = RULES.find(({ method }) => method === handler.method);
  const admit = async (request: UniversalServerRequest): Promise<UniversalServerResponse> => {
    const admission = await tokens
      .authenticate(request.header.get("authorization"))
      .then((token) => decideAdmission(handler.method, rule, token), ConnectError.from);
    // A body that fails at once makes the handler answer in the caller's own protocol, with nothing read.
    const body =
      admission instanceof ConnectError ? failing(admission) : checkedBody(handler.method, request);
    return handler({ ...request, body, contextValues: createContextValues().set(ADMISSION, admission) });
  };
  return Object.assign(admit, handler);
}

export function decideAdmission(method: DescMethod, rule: Rule | undefined, token: Token): Admission {
  const { grant } = token;
  if (rule && (grant.scope === "admin" || rule.scopes.includes(grant.scope))) return { token, rule };
  const title = `${method.parent.name}.${method.name}`;
  return new ConnectError(
    rule
      ? `${describeGrant(grant)} may not call ${title}`
      : `${title} has no access rule, so nobody may call it`,
    Code.PermissionDenied,
  );
}

function failing(error: ConnectError): AsyncIterable<Uint8Array> {
  const fail = (): Promise<never> => Promise.reject(error);
  return { [Symbol.asyncIterator]: () => ({ next: fail, throw: fail, return: fail }) };
}
