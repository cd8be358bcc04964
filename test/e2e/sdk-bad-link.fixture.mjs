// A program that uses every long-lived part of the SDK on one connection, and prints each piece of progress.
// Its timers run ten times too fast, so that the SDK's limits on silence pass within a test.
for (const name of ["setTimeout", "setInterval"]) {
  const real = globalThis[name];
  globalThis[name] = (action, ms = 0, ...rest) => real(action, ms / 10, ...rest);
}
const { setTimeout: sleep } = await import("node:timers/promises");
const { streamStep, Weir, WeirError } = await import("../../dist/index.js");

const [run] = process.argv.slice(2);
const weir = new Weir();
const closing = new AbortController();

/** A call may fail while the link is bad, but only with a WeirError. */
async function keep(action) {
  while (!closing.signal.aborted) {
    await action().catch((error) => {
      if (!(error instanceof WeirError)) throw error;
    });
    await sleep(50);
  }
}

/** These must outlast every fault, so only a failure before they have begun is followed by another try. */
async function outlast(name, action) {
  let begun = false;
  const progress = () => {
    begun = true;
    console.log(name);
  };
  await keep(() =>
    action(progress).finally(() => {
      if (begun && !closing.signal.aborted) throw new Error(`${name} has ended`);
    }),
  );
}

const untilClosed = () => new Promise((resolve) => closing.signal.addEventListener("abort", resolve));
const engram = (step, handler) => weir.engram({ run, step, reconnectMaxRetries: -1 }, handler);

process.on("SIGTERM", () => {
  closing.abort();
  weir.close();
});
await Promise.all([
  keep(() => weir.emit("counted", "n").then(() => console.log("emit"))),
  outlast("turn", async (progress) => {
    const count = async (ctx) => {
      progress();
      await ctx.setResult(ctx.signal?.runSequence ?? 0);
    };
    await weir.serve([streamStep({ name: "a", stream: "counted", signals: ["n"], run: count })]);
    await untilClosed();
  }),
  outlast("watch", async (progress) => {
    for await (const _ of weir.streamRun("counted").watch()) progress();
  }),
  outlast("send", (progress) =>
    engram("a", async (_, output, { signal }) => {
      for (; !signal.aborted; await sleep(50))
        await output.send({ payload: {} }).then(output.flush).then(progress);
    }),
  ),
  outlast("receive", (progress) =>
    engram("b", async (input) => {
      for await (const message of input) progress(message.done());
    }),
  ),
  outlast("tail", async (progress) => {
    for await (const _ of weir.storyRun(run).tail()) progress();
  }),
  // A short-lived client, which the test may catch at any point of connecting.
  keep(async () => {
    const brief = new Weir();
    const call = brief.streams().finally(() => brief.close());
    await Promise.all([call, sleep(1).then(() => brief.close())]).finally(() => sleep(100));
  }),
]);
