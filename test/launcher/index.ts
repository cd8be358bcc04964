export { startBroker, type TestBroker } from "./broker.ts";
export { startGateway, type TestGateway } from "./gateway.ts";
export { type ReservedPort, reservePort } from "./port.ts";
export { type Answer, type ReceivedCall, type Receiver, startReceiver } from "./receiver.ts";
export { connectBroker, type Running, type RunningService, startService } from "./services.ts";
