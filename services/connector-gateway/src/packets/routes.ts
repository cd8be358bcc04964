import { Code, ConnectError, type ConnectRouter } from "@connectrpc/connect";
import { call as callService } from "@weir/broker";
import {
  type ControlResponse,
  type DataResponse,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { HubService, type ProcessResponse } from "@weir/proto/transport/v1/hub";
import { EngramWorkerService } from "@weir/proto/weir/v1/engram_worker";
import { SessionService } from "@weir/proto/weir/v1/session";
import { onBehalfOf } from "../gateway.ts";
import { locateRun } from "../stories/routes.ts";
import { serveControl } from "./control/serve-control.ts";
import type { PacketContext } from "./packet-context.ts";
import { serveData } from "./protocols/data/serve-data.ts";
import { ProcessCall } from "./protocols/process/process-call.ts";
import { respond } from "./respond.ts";
import { readConnectorIdentity, readIdentity } from "./session/step-identity.ts";
import { serveEngramWorker } from "./workers/serve-engram-worker.ts";

/**
 * The calls of engrams and their workers, through the RPC library. Data and Control calls in binary gRPC, as the SDK makes them,
 * normally take `protocols/data-fast-path` instead, which serves them in the same way.
 */
export function addPacketRoutes(router: ConnectRouter, context: PacketContext): void {
  const { pairs } = context;
  router.service(TransportConnectorService, {
    data(requests, call) {
      const identity = readIdentity(call.requestHeader);
      return respond<DataResponse>(call.signal, (responses, signal) =>
        pairs.join(identity.pair, (pair) =>
          serveData(context, { identity, pair, requests, responses }, signal),
        ),
      );
    },
    control(requests, call) {
      const identity = readIdentity(call.requestHeader);
      return respond<ControlResponse>(call.signal, (responses, signal) =>
        pairs.join(identity.pair, (pair) => serveControl(context, { pair, requests, responses }, signal)),
      );
    },
    hubPush() {
      throw new ConnectError(
        "Weir does not serve HubPush. Use Data, or HubService.Process.",
        Code.Unimplemented,
      );
    },
  });
  router.service(EngramWorkerService, {
    serveEngrams: (requests, call) => serveEngramWorker(context, requests, call.signal),
    async failStep({ assignment, cause }, call) {
      const { run, shard } = locateRun(assignment?.run);
      const request = { assignment: assignment && { ...assignment, run }, cause };
      await callService(
        context.broker,
        SessionService.method.failAssignment,
        request,
        onBehalfOf(call, shard),
      );
      return {};
    },
  });
  router.service(HubService, {
    process(requests, call) {
      const identity = readConnectorIdentity(call.requestHeader);
      return respond<ProcessResponse>(call.signal, (responses, signal) =>
        new ProcessCall(context, identity, responses).run(requests, signal),
      );
    },
  });
}
