import { pause } from "@weir/tasks";

/** Generous, because it only bounds a failure. */
const PATIENCE_MS = 60_000;
const LOOK_EVERY_MS = 200;

/** Waits until `missing` names nothing. Throws, with what it named last, when patience runs out. */
export async function waitFor(
  what: string,
  missing: () => readonly string[] | Promise<readonly string[]>,
  signal: AbortSignal,
): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  for (let left = await missing(); left.length > 0; left = await missing()) {
    signal.throwIfAborted();
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}: ${left.join(", ")}`);
    await pause(LOOK_EVERY_MS, signal);
  }
}
