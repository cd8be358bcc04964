import { every } from "@weir/tasks";
import { warn } from "../../platform.ts";
import type { EngramState } from "../engram-state.ts";
import type { PendingPacket } from "./receipt-queue.ts";

/**
 * Warns once if the handler has asked for later messages but never called `done()` on an earlier one, which
 * blocks every later receipt. A handler that is only slow has not asked for the next message, and gets no
 * warning.
 */
export async function warnOfUndone(step: string, state: EngramState, signal: AbortSignal): Promise<void> {
  const { doneWarningMs } = state.settings;
  if (doneWarningMs === 0) return;
  let passedOver: PendingPacket | undefined;
  let warned = false;
  await every(doneWarningMs, signal, () => {
    const { blocker } = state.receipts;
    if (blocker && blocker === passedOver && !warned) {
      warned = true;
      warn(
        `Step "${step}" went past message ${blocker.sequence} over ${doneWarningMs} ms ago without calling done(). ` +
          "No later message is acknowledged until it does, which under at_least_once stalls the stream.",
        "WEIR_MESSAGE_NOT_DONE",
      );
    }
    passedOver = state.inputReads > (blocker?.place ?? 0) ? blocker : undefined;
  });
}
