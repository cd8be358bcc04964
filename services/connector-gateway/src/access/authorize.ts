import type { Message } from "@bufbuild/protobuf";
import { ConnectError, type Interceptor } from "@connectrpc/connect";
import type { Grant } from "@weir/secrets";
import { ADMISSION } from "./admit.ts";
import type { AgentNameCache } from "./agent-name-cache.ts";
import { type Claim, checkCovers, type Resource } from "./resource.ts";

/** Refuses a call whose headers or messages name something that its token does not cover. */
export function authorize(agents: AgentNameCache): Interceptor {
  const resolve = async (claim: Claim, grant: Grant, signal: AbortSignal): Promise<Resource> => {
    if (claim.kind !== "agent-id") return claim;
    if (grant.scope !== "agent") return { kind: "shared", what: "agents" };
    // An id that nobody has is free to register, and the executor answers all else with "not found".
    return { kind: "agent", name: (await agents.of(claim.id, signal)) ?? grant.agent };
  };

  return (next) => async (request) => {
    const admission = request.contextValues.get(ADMISSION);
    if (admission instanceof ConnectError) throw admission;
    const { grant } = admission.token;
    if (grant.scope === "admin" || grant.scope === "read") return next(request);

    const check = async (claims: Claim[]): Promise<void> => {
      for (const claim of claims) checkCovers(grant, await resolve(claim, grant, request.signal));
    };
    const { inHeaders, inMessage } = admission.rule;
    if (inHeaders) await check(inHeaders(request.header, grant));
    if (!inMessage) return next(request);
    const checkMessage = async (message: Message): Promise<void> => check(await inMessage(message, grant));
    if (request.stream) return next({ ...request, message: checking(request.message, checkMessage) });
    await checkMessage(request.message);
    return next(request);
  };
}

async function* checking<T>(
  messages: AsyncIterable<T>,
  check: (message: T) => Promise<void>,
): AsyncGenerator<T> {
  for await (const message of messages) {
    await check(message);
    yield message;
  }
}
