import type { StepFacts } from "./facts.ts";
import { packets } from "./wording.ts";

const FULL = "Make the step faster, raise backpressure.buffer, or set delivery.semantics: at_least_once.";
const TEMPLATE = "Mend its if, when or runtime (weir eval tries one out), and start a new run.";

/** By reason: what happened, and what to do. */
const EXPLANATIONS: Record<string, readonly [string, string]> = {
  template_error: ["a template failed", TEMPLATE],
  missing_step_value: ["a template read a step's value that the packet does not have", TEMPLATE],
  unroutable: ["its runtime gave a value that no packet can carry", TEMPLATE],
  buffer_full: ["its buffer was full", FULL],
  dropped_oldest: ["its buffer was full", "Make the step faster, or raise backpressure.buffer."],
  lane_full: ["one of its lanes was full", "Make the step faster, or raise the lane's limits."],
  expired: ["of their age", "Make the step faster, or raise maxAgeSeconds or replay.retentionSeconds."],
  max_downstreams: ["the sender feeds too many steps", "Raise routing.maxDownstreams."],
  join_expired: [
    "a fan-in waited in vain for its other branches",
    "Check that each step it needs sends the same join id, or raise fanIn.timeoutSeconds.",
  ],
  join_evicted: ["too many fan-ins were open", "Raise fanIn.maxEntries."],
  refused: ["a signal or a child run was refused", "Check the step's with and runtime."],
  unreadable: [
    "what was stored could not be decoded",
    "Check the engram that sent them, and the broker's disk.",
  ],
  sent_after_end: [
    "they were sent after its output had ended",
    "To lose none, let the step call output.end() itself.",
  ],
  run_ended: ["the run had ended", "Keep its engram connected until its buffer is empty."],
};

/** One entry for each reason that cost the step packets. */
export function explainDrops({ id, drops }: StepFacts): string[] {
  return drops.flatMap(({ reason, count, cause }) => {
    if (reason === "unsent_at_end")
      return `Step "${id}" still had output waiting when the run ended, and that was discarded. To lose none, end the run with output.end() or run.finish().`;
    const explanation = EXPLANATIONS[reason];
    if (!explanation) return [];
    const [what, advice] = explanation;
    const latest = cause ? ` (${cause.replace(/\s+/g, " ").trim()})` : "";
    return `Step "${id}" lost ${packets(count)} because ${what}${latest}. ${advice}`;
  });
}
