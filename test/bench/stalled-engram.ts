// The producer or the consumer of stalled-consumer.ts. Each halts after the warm-up, until SIGHUP.
import { once } from "node:events";
import { untilAborted } from "@weir/tasks";
import { type EngramHandler, Weir } from "weir";

const [step = "", warmUp, total] = process.argv.slice(2);

async function haltAfterWarmUp(count: number): Promise<void> {
  if (count !== Number(warmUp)) return;
  const released = once(process, "SIGHUP");
  console.log("warm");
  await released;
}

const produce: EngramHandler = async (_, output, ctx) => {
  const pcm = new Uint8Array(640);
  let sent = 0;
  process.on("SIGWINCH", () => console.log(`sent ${sent}`));
  while (sent < Number(total)) {
    await output.send({ audio: { pcm, sampleRateHz: 16_000, channels: 1, timestampMs: ++sent } });
    await haltAfterWarmUp(sent);
  }
  await untilAborted(ctx.signal);
};

const consume: EngramHandler = async (input) => {
  let count = 0;
  for await (const { audio, done } of input) {
    if (audio?.timestampMs !== ++count)
      throw new Error(`Expected frame ${count}, got ${audio?.timestampMs}.`);
    done();
    await haltAfterWarmUp(count);
    if (count === Number(total)) console.log("complete");
  }
};

const weir = new Weir();
await weir
  .engram({ run: "stall", step }, step === "producer" ? produce : consume)
  .finally(() => weir.close());
