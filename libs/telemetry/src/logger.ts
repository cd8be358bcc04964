import { type Logger, levels, pino } from "pino";
import { PinoPretty } from "pino-pretty";
import { activeTraceparent, traceIdOf } from "./spans.ts";

export type { Logger };

/**
 * Logs to standard error: readable lines on a terminal, JSON elsewhere. A line written inside a span has its `trace_id`.
 * `WEIR_LOG_LEVEL` overrides `defaultLevel`.
 */
export function createLogger(defaultLevel: string = "info"): Logger {
  const level = process.env.WEIR_LOG_LEVEL || defaultLevel;
  const known = [...Object.keys(levels.values), "silent"];
  if (!known.includes(level)) {
    throw new Error(`WEIR_LOG_LEVEL is "${level}". Use one of: ${known.join(", ")}.`);
  }
  const destination = process.stderr.isTTY
    ? PinoPretty({ destination: 2, sync: true, singleLine: true })
    : pino.destination({ dest: 2, sync: true });
  const mixin = (): object => ({ trace_id: traceIdOf(activeTraceparent()) });
  return pino(
    { level, base: null, mixin, formatters: { level: (label) => ({ level: label }) } },
    destination,
  );
}
