import { pause } from "@weir/tasks";

const LOOK_EVERY_MS = 200;
const NAMES_SHOWN = 12;

/**
 * Waits until `missing` names nothing. It gives up only when nothing moves: when for `patienceMs` no name has left
 * the list that had not left it before. It then throws, with what is still missing.
 */
export async function waitFor(
  what: string,
  missing: () => readonly string[] | Promise<readonly string[]>,
  { patienceMs, signal }: { patienceMs: number; signal: AbortSignal },
): Promise<void> {
  const gone = new Set<string>();
  let movedAt = performance.now();
  for (let left = await missing(); left.length > 0; ) {
    if (performance.now() - movedAt > patienceMs) {
      const more = left.length > NAMES_SHOWN ? ` and ${left.length - NAMES_SHOWN} more` : "";
      throw new Error(`gave up waiting for ${what}: ${left.slice(0, NAMES_SHOWN).join(", ")}${more}`);
    }
    await pause(LOOK_EVERY_MS, signal);
    signal.throwIfAborted();
    const before = { left, gone: gone.size };
    left = await missing();
    for (const name of before.left) if (!left.includes(name)) gone.add(name);
    if (gone.size > before.gone) movedAt = performance.now();
  }
}
