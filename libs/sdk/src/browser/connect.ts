import type { EngramHandler, EngramOptions } from "../engram/messages/message.ts";
import { runEngram } from "../engram/run-engram.ts";
import { SocketClient } from "./socket-client.ts";
import { stepOf, type TokenSource } from "./step-token.ts";
import { unlessAborted } from "./unless-aborted.ts";

/** A caller whose network has changed must be back well within the 30 s after which it counts as gone. */
const MESSAGE_TIMEOUT_MS = 10_000;

export interface ConnectOptions extends Omit<EngramOptions, "namespace" | "run" | "step"> {
  /** The gateway, such as `https://weir.example.com`. */
  url: string;
  /**
   * From `run.stepToken(step)` on your backend. It names the run and the step. A function is called at the start and
   * for each reconnect, and lets a call outlast its first token.
   */
  token: TokenSource;
}

/**
 * Connects `handler` to a step of a Story run, as `weir.engram` does in Node. The handler runs once, and reconnects
 * happen underneath it. Resolves when it has returned and all it sent is stored. Rejects with `permission_denied` if the
 * gateway does not allow this page's origin, and with `unauthenticated` when the token ends and cannot be renewed.
 *
 * ```ts
 * await connect({ url, token }, async (input, output) => {
 *   await output.send({ payload: { text: "Hello" } });
 *   await output.end();
 *   for await (const message of input) message.done();
 * });
 * ```
 */
export async function connect(options: ConnectOptions, handler: EngramHandler): Promise<void> {
  const { url, token, messageTimeoutMs = MESSAGE_TIMEOUT_MS, ...rest } = options;
  const first =
    typeof token === "function" ? await unlessAborted(Promise.resolve(token()), rest.signal) : token;
  const step = stepOf(first);
  const client = new SocketClient(url, token, first);
  await runEngram(client, { ...rest, ...step, messageTimeoutMs }, handler).finally(() => client.close());
}
