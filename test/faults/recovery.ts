import type { Fault } from "./kinds/fault.ts";
import { canFlowWithout } from "./topology.ts";

/** A fault, from the start of its injection to the end of its repair. */
export interface Span {
  fault: Pick<Fault, "disables" | "blocks">;
  began: number;
  repaired: number;
}

/**
 * The moment from which Weir is expected to recover: the start of the last fault, or a later repair if the lanes
 * could not flow before it.
 */
export function recoveryPossibleAt(spans: readonly Span[]): number {
  const neededRepairs = spans.filter(({ repaired }) => {
    const active = spans.filter((span) => span.began <= repaired && repaired <= span.repaired);
    return (
      active.some(({ fault }) => fault.blocks) ||
      !canFlowWithout(active.flatMap(({ fault }) => fault.disables))
    );
  });
  return Math.max(...spans.map(({ began }) => began), ...neededRepairs.map(({ repaired }) => repaired));
}
