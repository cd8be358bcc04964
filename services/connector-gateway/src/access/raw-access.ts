import type { DescMethod } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Task, TaskGroup } from "@weir/tasks";
import { decideAdmission } from "./admit.ts";
import { checkCovers } from "./resource.ts";
import { RULES } from "./rules.ts";
import type { TokenVerifier } from "./token-verifier.ts";

/**
 * What the interceptors do, for a call that bypasses the RPC library: runs `work` if the same rule allows
 * it, for as long as the token lasts. The rule must need nothing but the headers.
 */
export async function withAccess(
  tokens: TokenVerifier,
  { method, headers }: { method: DescMethod; headers: Headers },
  signal: AbortSignal,
  work: Task,
): Promise<void> {
  const rule = RULES.find((each) => each.method === method && !each.inMessage);
  const admission = decideAdmission(method, rule, await tokens.authenticate(headers.get("authorization")));
  if (admission instanceof ConnectError) throw admission;
  const { token } = admission;
  for (const claim of token.grant.scope === "admin"
    ? []
    : (admission.rule.inHeaders?.(headers, token.grant) ?? [])) {
    if (claim.kind === "agent-id") throw new ConnectError("this call names no agent", Code.PermissionDenied);
    checkCovers(token.grant, claim);
  }
  const call = new TaskGroup(signal);
  const forget = tokens.watch({ token, end: (refusal) => call.fail(refusal) });
  call.spawn((running) => work(running).then(() => call.stop()));
  await call.join().finally(forget);
}
