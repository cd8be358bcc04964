export { type Address, type Certificate, formatAddress, listen, parseAddress } from "./listen.ts";
export { answerOperations, serveOperations } from "./operations.ts";
export { NOT_CONNECTED, problemsOf, STOPPING } from "./problems.ts";
export { runService, type Service, type ServiceContext, type ServiceOptions } from "./service.ts";
