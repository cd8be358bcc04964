import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { type AudioFrame, type EngramOutput, Weir, WeirError } from "weir";
import { FRAME_MS, framesOf } from "./frames.ts";
import { readWav, writeWav } from "./wav.ts";

const USAGE = "Usage: npm run call -- QUESTION.wav ANSWER.wav [--stay SECONDS]";
const RATE_HZ = 16_000;

/** Says the recording at the pace of a live call, stays on the line in silence, and then ends its side. */
async function speak(output: EngramOutput, recording: Uint8Array, staySeconds: number): Promise<void> {
  const silence = Array<Uint8Array>(staySeconds).fill(new Uint8Array(RATE_HZ * 2));
  let dueAt = performance.now();
  try {
    for await (const audio of framesOf([recording, ...silence], RATE_HZ)) {
      await output.send({ audio });
      dueAt += FRAME_MS;
      await sleep(Math.max(0, dueAt - performance.now()));
    }
    await output.end();
  } catch (error) {
    // A run that was finished from outside takes no more audio, but its last words are still to be heard.
    if (!(error instanceof WeirError && error.code === "canceled")) throw error;
  }
}

async function call(weir: Weir): Promise<void> {
  const { positionals, values } = parseArgs({
    allowPositionals: true,
    options: { stay: { type: "string", default: "0" } },
  });
  const [question, answer, ...extra] = positionals;
  if (!question || !answer || extra.length > 0 || !/^\d{1,4}$/.test(values.stay)) throw new Error(USAGE);
  const recording = await readWav(question, RATE_HZ);

  const run = await weir.runStory("voice-agent");
  console.log(`Calling as ${run.name}.`);
  const heard: AudioFrame[] = [];
  await weir.engram({ run: run.name, step: "caller" }, (input, output) => {
    const listen = async (): Promise<void> => {
      for await (const message of input) {
        if (message.audio) heard.push(message.audio);
        message.done();
      }
    };
    return Promise.all([speak(output, recording, Number(values.stay)), listen()]);
  });

  const { phase, diagnosis } = await run.state();
  if (phase !== "running" && phase !== "succeeded") throw new Error(diagnosis.join("\n"));
  if (!heard[0]) throw new Error(`The agent said nothing. Is there speech in ${question}?`);
  await writeWav(answer, Buffer.concat(heard.map(({ pcm }) => pcm)), heard[0].sampleRateHz);
  console.log(`Saved the answer in ${answer}.`);
}

const weir = new Weir();
await call(weir).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
await weir.close();
