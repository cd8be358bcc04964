export { type ListenAddress, parseListenAddress } from "./address.ts";
export { runCommand, serveUntil } from "./lifetime.ts";
export { Sidecar, type SidecarOptions } from "./sidecar.ts";
