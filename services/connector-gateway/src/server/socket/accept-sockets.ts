import { MAX_BODY_BYTES, SOCKET_FORBIDDEN, SOCKET_PROTOCOL } from "@weir/packet/socket";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { messageOf } from "@weir/tasks";
import { WebSocketServer } from "ws";
import { type PageRules, socketProblem } from "../../access/same-origin.ts";
import { type SocketContext, StepSocket } from "./step-socket.ts";
import type { UpgradeHandler } from "./upgrade.ts";

const { data, control } = TransportConnectorService.method;
/** All that a step needs. The rest of the API stays closed to the pages of other origins. */
const METHODS = [data, control, StoryRunService.method.getStepBinding];

const PROTOCOL_ERROR = 1002;

/** Opens WebSockets that carry a step's calls. Of the handlers in `context`, only those of a step are served. */
export function acceptSockets(context: SocketContext, rules: PageRules): UpgradeHandler {
  const handlers = context.handlers.filter((handler) => METHODS.some((method) => method === handler.method));
  const options = {
    noServer: true,
    clientTracking: false,
    // Room for a largest body frame, and for the few bytes around it.
    maxPayload: MAX_BODY_BYTES + 1024,
    // How long a client gets to answer a close. The default of 30 s would outlast a shutdown.
    closeTimeout: 1_000,
    handleProtocols: (offered: Set<string>) => offered.has(SOCKET_PROTOCOL) && SOCKET_PROTOCOL,
  };
  const server = new WebSocketServer(options);
  return (request, connection, head) =>
    server.handleUpgrade(request, connection, head, (socket) => {
      // The library closes the socket itself, with a code that says why.
      socket.on("error", (error) => context.log.debug({ cause: messageOf(error) }, "a WebSocket failed"));
      const problem = socketProblem(request, rules);
      if (problem) socket.close(SOCKET_FORBIDDEN, problem);
      else if (!socket.protocol) socket.close(PROTOCOL_ERROR, `Ask for the subprotocol ${SOCKET_PROTOCOL}.`);
      else new StepSocket(socket, { ...context, handlers }).serve();
    });
}
