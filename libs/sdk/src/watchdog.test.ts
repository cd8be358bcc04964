import { setImmediate as nextRound, setTimeout as sleep } from "node:timers/promises";
import { untilAborted } from "@weir/tasks";
import { expect, test } from "vitest";
import { callWithin } from "./watchdog.ts";

test("a call that is not answered is cancelled at its limit", async () => {
  const call = callWithin(20, undefined, ({ signal }) =>
    untilAborted(signal).then(() => signal.throwIfAborted()),
  );
  await expect(call).rejects.toMatchObject({ code: "deadline_exceeded" });
});

test("a call outlasts a freeze of its own process that is longer than its limit", async () => {
  const call = callWithin(20, undefined, async ({ signal }) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);
    await sleep(1);
    await nextRound();
    return signal.aborted ? "cancelled" : "answered";
  });
  expect(await call).toBe("answered");
});
