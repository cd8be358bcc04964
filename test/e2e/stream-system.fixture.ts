import { checkpointStore } from "@weir/checkpoint-store";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { Weir } from "weir";
import {
  connectBroker,
  type RunningService,
  startBroker,
  startGateway,
  startService,
  type TestBroker,
  type TestGateway,
} from "../launcher/index.ts";

export interface StreamSystem {
  server: TestBroker;
  gateway: TestGateway;
  dispatcher: RunningService;
  store: RunningService;
  /** A connection for looking at storage. */
  observer: RunningService;
  weir: Weir;
  stop(): Promise<void>;
}

/** A broker, the three services that signals pass through, and a client. */
export async function startStreamSystem(options?: Parameters<typeof startBroker>[0]): Promise<StreamSystem> {
  const server = await startBroker(options);
  const observer = await connectBroker(server);
  const [gateway, dispatcher, store] = await Promise.all([
    startGateway(server),
    startService(server, signalDispatcher()),
    startService(server, checkpointStore()),
  ]);
  const system: StreamSystem = {
    server,
    gateway,
    dispatcher,
    store,
    observer,
    weir: new Weir(gateway),
    async stop(): Promise<void> {
      await system.weir.close();
      await Promise.all([gateway, system.dispatcher, system.store, observer].map((each) => each.stop()));
      await server.stop();
    },
  };
  return system;
}
