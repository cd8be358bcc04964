import type { ConnectRouter } from "@connectrpc/connect";
import type { Ingress } from "@weir/packet-log";
import {
  type ControlResponse,
  type DataResponse,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import type { Gateway } from "../gateway.ts";
import { serveControl } from "./control.ts";
import { serveData } from "./data.ts";
import { readIdentity } from "./identity.ts";
import { Pairs } from "./pair.ts";
import { respond } from "./respond.ts";

/** The transport.v1 calls. */
export function addPacketRoutes(router: ConnectRouter, gateway: Gateway, ingress: Ingress): void {
  const pairs = new Pairs();
  router.service(TransportConnectorService, {
    data(requests, context) {
      const identity = readIdentity(context.requestHeader);
      return respond<DataResponse>(context.signal, (responses, signal) =>
        pairs.join(identity.pair, (pair) =>
          serveData(gateway, ingress, { identity, pair, requests, responses }, signal),
        ),
      );
    },
    control(requests, context) {
      const identity = readIdentity(context.requestHeader);
      return respond<ControlResponse>(context.signal, (responses, signal) =>
        pairs.join(identity.pair, (pair) => serveControl({ pair, requests, responses }, signal)),
      );
    },
  });
}
