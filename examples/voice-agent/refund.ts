import type { RunnableToolFunctionWithParse } from "openai/lib/RunnableFunction";
import { type EngramOutput, streamStep } from "weir";
import { z } from "zod";
import { CUE } from "./conversation.ts";

const requestSchema = z.object({ euros: z.number().positive() });
type Request = z.infer<typeof requestSchema>;

/** The model's tool. It returns at once, so that the call goes on while a person decides. */
export function refundTool(output: EngramOutput): RunnableToolFunctionWithParse<Request> {
  return {
    type: "function",
    function: {
      name: "refund",
      description: "Asks a supervisor to approve a refund for the caller.",
      parameters: { type: "object", properties: { euros: { type: "number" } }, required: ["euros"] },
      parse: (json) => requestSchema.parse(JSON.parse(json)),
      async function({ euros }) {
        await output.send({ payload: { type: "refund", euros }, interruptible: false });
        return "A supervisor has been asked. You will be told the decision.";
      },
    },
  };
}

/** Waits for a person's decision on each request in turn, and sends it back into the call. */
export const refund = streamStep({
  name: "refund",
  stream: "refunds",
  signals: {
    "refund.requested": requestSchema,
    "refund.decided": z.object({ id: z.number(), approved: z.boolean() }),
    "call.ended": z.object({}),
  },
  async run(ctx) {
    const { signal } = ctx;
    if (signal?.type === "call.ended") return ctx.terminate();

    let pending = await ctx.getCheckpoint<(Request & { id: number }) | null>();
    if (signal?.type === "refund.requested") {
      pending = { id: signal.runSequence, euros: signal.payload.euros };
      const approval = `refund.decided '{"id":${pending.id},"approved":true}'`;
      console.log(`To refund ${pending.euros} euros: npx weir signal refunds ${signal.runId} ${approval}`);
    } else if (pending && signal?.payload.id === pending.id) {
      // A real shop would pay here, with signal.id as the idempotency key.
      const content = `The refund of ${pending.euros} euros was ${signal.payload.approved ? "approved" : "declined"}.`;
      // No interrupt touches what ctx.send commits. Passed on by stt, the cue can be interrupted like any other.
      await ctx.send("stt", { payload: { role: "system", content } });
      await ctx.send("stt", { payload: CUE });
      pending = null;
    }
    await ctx.saveCheckpoint(pending ?? null);
    if (pending)
      await ctx.suspend(`refund ${pending.id} needs approval`, { resumeSignals: ["refund.decided"] });
  },
});
