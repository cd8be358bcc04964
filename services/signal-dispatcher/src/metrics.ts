import { DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import { Counter, type Registry } from "prom-client";

export interface DispatcherMetrics {
  messageRead(): void;
  repeatDropped(): void;
  turnsCommitted(count: number): void;
  deadLettered(cause: DeadLetterCause): void;
}

export function createMetrics(registry: Registry): DispatcherMetrics {
  const registers = [registry];
  const read = new Counter({
    name: "weir_signals_read_total",
    help: "Messages read from the signal log: signals, and the starts of runs.",
    registers,
  });
  const repeats = new Counter({
    name: "weir_late_repeats_total",
    help: "Second copies of a signal that were stored after the broker's duplicate window, and dropped.",
    registers,
  });
  const turns = new Counter({ name: "weir_turns_total", help: "Turns committed.", registers });
  const deadLetters = new Counter({
    name: "weir_dead_letters_total",
    help: "Dead letters, by cause.",
    labelNames: ["cause"],
    registers,
  });
  return {
    messageRead: () => read.inc(),
    repeatDropped: () => repeats.inc(),
    turnsCommitted: (count) => turns.inc(count),
    deadLettered: (cause) => deadLetters.inc({ cause: DeadLetterCause[cause].toLowerCase() }),
  };
}
