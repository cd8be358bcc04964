export { type ListenAddress, parseListenAddress } from "./listen-address.ts";
export { runCommand, serveUntil } from "./run-sidecar.ts";
export { serveEngram } from "./serve-engram.ts";
export { Sidecar, type SidecarOptions } from "./sidecar.ts";
