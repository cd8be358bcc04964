export { type NatsUser, type Passwords, renderAuthorization, renderRoutes, type SyncMode } from "./config.ts";
export { refuseFullDisk } from "./disk.ts";
export { cacheDirectory, findNatsServer } from "./find.ts";
export { type NatsServer, type NatsServerOptions, startNatsServer } from "./start.ts";
export { SupervisedServer } from "./supervise.ts";
export type { NatsBinary } from "./version.ts";
export type { NatsExit } from "./watchdog.ts";
