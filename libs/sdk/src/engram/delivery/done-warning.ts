import { every } from "@weir/tasks";
import type { EngramState } from "../engram-state.ts";
import type { PendingPacket } from "./receipt-queue.ts";

/** Warns, once, of a message that the handler went past and never finished. A slow handler draws no warning. */
export async function warnOfUndone(step: string, state: EngramState, signal: AbortSignal): Promise<void> {
  const { doneWarningMs } = state.settings;
  if (doneWarningMs === 0) return;
  let passedOver: PendingPacket | undefined;
  let warned = false;
  await every(doneWarningMs, signal, () => {
    const { blocker } = state.receipts;
    if (blocker && blocker === passedOver && !warned) {
      warned = true;
      process.emitWarning(
        `Step "${step}" went past message ${blocker.sequence} over ${doneWarningMs} ms ago without calling done(). ` +
          "No later message is acknowledged until it does, which under at_least_once stalls the stream.",
        { code: "WEIR_MESSAGE_NOT_DONE" },
      );
    }
    passedOver = state.inputReads > (blocker?.place ?? 0) ? blocker : undefined;
  });
}
