import { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { SOCKET_PATH } from "@weir/packet/socket";

export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

/**
 * A request that counts as an upgrade only at the WebSocket's path. Once a server has an `upgrade` listener, Node 20
 * gives it every request that offers one, also a call from a client that merely offers HTTP/2, as Java's does.
 */
export class GatewayRequest extends IncomingMessage {
  get upgrade(): boolean {
    return this.method === "CONNECT" || (this.url === SOCKET_PATH && this.headers.upgrade !== undefined);
  }

  set upgrade(_offered: boolean) {
    // Node sets what its parser found, which the getter overrules.
  }
}
