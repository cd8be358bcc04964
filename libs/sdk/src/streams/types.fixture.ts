// Never run: the compiler is the test. Each @ts-expect-error fails it if its line is accepted.
import { z } from "zod";
import { type Signal, streamStep } from "../index.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): { is<Expected>(same: Same<Actual, Expected>): void };

streamStep({
  name: "schemas",
  stream: "s",
  signals: { added: z.object({ id: z.string() }), length: z.string().transform((text) => text.length) },
  async onSignal(signal, ctx): Promise<void> {
    if (signal.type === "added") typeOf(signal.payload).is<{ id: string }>(true);
    // @ts-expect-error The step does not subscribe to it.
    await ctx.suspend("why", { resumeSignals: ["removed"] });
  },
  async run(ctx): Promise<void> {
    // @ts-expect-error The first start has no signal.
    typeOf(ctx.signal.type);
    if (!ctx.signal) return;
    // @ts-expect-error Only one of the payloads has it.
    typeOf(ctx.signal.payload.id);
    if (ctx.signal.type === "added") typeOf(ctx.signal.payload).is<{ id: string }>(true);
    else typeOf(ctx.signal.payload).is<number>(true);
    await ctx.suspend("why", { resumeSignals: ["added"] });
    typeOf(await ctx.emit("t", "x", {}, { delay: "1s" })).is<string>(true);
  },
});

streamStep({
  name: "list",
  stream: "s",
  signals: ["a", "b"],
  run({ signal }): void {
    if (!signal) return;
    typeOf(signal).is<Signal<"a" | "b", unknown>>(true);
  },
});
