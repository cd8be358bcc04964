// What an engram takes from Node. The `browser` field of package.json puts platform.browser.ts in this file's place.
import { setMaxListeners } from "node:events";

export { yieldIfBusy } from "./event-loop.ts";

export function environment(): Record<string, string | undefined> {
  return process.env;
}

export function warn(message: string, code: string): void {
  process.emitWarning(message, { code });
}

export function allowManyListeners(signal: AbortSignal): void {
  setMaxListeners(0, signal);
}
