import type { Transport } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import type { ServerAddress } from "./find-server.ts";
import { GatewayClient } from "./gateway-client.ts";
import { SessionManager } from "./http2/session-manager.ts";
import type { Logger } from "./logger.ts";
import { ServerClock } from "./server-clock.ts";

/**
 * A Node client's access to the gateway, over HTTP/2. It connects on first use. When the socket is lost, its
 * open calls fail and the next call opens a new one; `request` retries by itself.
 */
export class Connection extends GatewayClient {
  readonly clock: ServerClock = new ServerClock();
  protected readonly transport: Transport;
  readonly #sessions: SessionManager;

  constructor({ url, token, ca }: ServerAddress, logger?: Logger) {
    super(url, logger);
    this.#sessions = new SessionManager(url, ca);
    this.transport = createGrpcTransport({
      baseUrl: url,
      sessionManager: this.#sessions,
      interceptors: [
        (next) => async (request) => {
          request.header.set("authorization", `Bearer ${token}`);
          const sentAt = Date.now();
          const response = await next(request);
          this.reached = true;
          this.clock.observe(response.header, sentAt);
          return response;
        },
      ],
    });
  }

  /** Sends what the calls have written, without waiting for the event loop's next round. */
  flush(): void {
    this.#sessions.flush();
  }

  override async close(): Promise<void> {
    await super.close();
    this.#sessions.close();
  }
}
