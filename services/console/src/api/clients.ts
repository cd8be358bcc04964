import { Code, ConnectError, createClient, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { DeadLetterService } from "@weir/proto/weir/v1/dead_letter";
import { HookService } from "@weir/proto/weir/v1/hook";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { StreamService } from "@weir/proto/weir/v1/stream";
import { StreamCatalogService } from "@weir/proto/weir/v1/stream_catalog";
import { session, signOut } from "./session.ts";

/** Without one, a gateway that hangs would leave old figures on screen as if they were live. */
const TIMEOUT_MS = 15_000;
/** For a call that lasts as long as it must. */
export const NO_TIMEOUT = { timeoutMs: 0 };

const authenticate: Interceptor = (next) => async (request) => {
  const { token } = session.get();
  request.header.set("authorization", `Bearer ${token}`);
  try {
    return await next(request);
  } catch (error) {
    const { code, rawMessage } = ConnectError.from(error);
    // A late refusal of an earlier token says nothing about the present one.
    if (code === Code.Unauthenticated && token && session.get().token === token) signOut(rawMessage);
    throw error;
  }
};

const transport = createConnectTransport({
  // Relative to the page, so that a proxy may serve the gateway under a path.
  baseUrl: new URL(".", location.href).href,
  useBinaryFormat: true,
  defaultTimeoutMs: TIMEOUT_MS,
  interceptors: [authenticate],
});

export const storyRuns = createClient(StoryRunService, transport);
export const streams = createClient(StreamService, transport);
export const catalog = createClient(StreamCatalogService, transport);
export const deadLetters = createClient(DeadLetterService, transport);
export const hooks = createClient(HookService, transport);

/** Makes a call safe to repeat. `crypto.randomUUID` is missing on a page without TLS. */
export function newRequestId(): string {
  return `console-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;
}
