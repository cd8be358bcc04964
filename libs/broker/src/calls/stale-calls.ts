import { Code, ConnectError } from "@connectrpc/connect";

const TICK_MS = 1_000;
/** Callers give up on a frozen process after about this long, and make their call elsewhere. */
const LONG_PAUSE_MS = 5_000;

let lastTick: number | undefined;
/** After a freeze, Node runs timers before it reads sockets. This stays set for one more tick, while the waiting calls are read. */
let thawing = false;

/** Starts the clock that `refuseIfStale` reads. There is one for the process, and it does not keep the process alive. */
export function watchForPauses(): void {
  if (lastTick !== undefined) return;
  lastTick = Date.now();
  setInterval(() => {
    thawing = isPaused();
    lastTick = Date.now();
  }, TICK_MS).unref();
}

/**
 * Throws UNAVAILABLE for a call that may have waited out a freeze of this process. Its caller may have made it elsewhere
 * and gone on, and carried out now, it would undo what came after. A caller that still waits just tries again.
 */
export function refuseIfStale(): void {
  if (thawing || isPaused())
    throw new ConnectError("the service was paused while this call waited. Try again", Code.Unavailable);
}

/** By the wall clock, because the monotonic one stands still while a machine is suspended. */
function isPaused(): boolean {
  return lastTick !== undefined && Date.now() - lastTick > LONG_PAUSE_MS;
}
