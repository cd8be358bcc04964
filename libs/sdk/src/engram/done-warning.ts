import { every } from "@weir/tasks";
import type { EngramState } from "./engram-state.ts";
import type { Pending } from "./progress.ts";

/** Warns, once, of a message that the handler went past and never finished. A slow handler draws no warning. */
export async function warnOfUndone(step: string, state: EngramState, signal: AbortSignal): Promise<void> {
  const { doneWarningMs } = state.settings;
  if (doneWarningMs === 0) return;
  let suspect: Pending | undefined;
  let warned = false;
  await every(doneWarningMs, signal, () => {
    const { blocker } = state.progress;
    if (blocker && blocker === suspect && !warned) {
      warned = true;
      process.emitWarning(
        `Step "${step}" went past message ${blocker.sequence} over ${doneWarningMs} ms ago without calling done(). ` +
          "No later message is acknowledged until it does, which under at_least_once stalls the stream.",
        { code: "WEIR_MESSAGE_NOT_DONE" },
      );
    }
    suspect = state.asked > (blocker?.place ?? 0) ? blocker : undefined;
  });
}
