import { measure } from "@weir/documents/go-duration";

/**
 * The store sweeps twice in each retention period and reads every run each time, so a shorter period would
 * keep it busy.
 */
const SHORTEST_MS = 60_000;

/** WEIR_STREAM_RETENTION in milliseconds, or undefined for the checkpoint store's default. */
export function readStreamRetention(env: NodeJS.ProcessEnv): number | undefined {
  const text = env.WEIR_STREAM_RETENTION?.trim();
  if (!text) return undefined;
  const ms = measure(text);
  if (typeof ms === "string") throw new Error(`WEIR_STREAM_RETENTION: ${ms}`);
  if (ms < SHORTEST_MS) throw new Error(`WEIR_STREAM_RETENTION is "${text}". Use 1m or more, such as 720h.`);
  return ms;
}
