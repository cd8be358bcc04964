export { startBroker, type TestBroker } from "./broker.ts";
export { type ReservedPort, reservePort } from "./port.ts";
