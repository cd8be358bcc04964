// The modules are .mts, so that they also run in a project whose own package.json does not say "type": "module".

export const STORY = `# yaml-language-server: $schema=node_modules/weir/schemas/definitions.json
apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: hello
spec:
  pattern: realtime
  # Each call is one run of these steps.
  steps:
    # Whoever calls: see call.mts. It also hears what the assistant says.
    - name: speaker
      ref:
        name: speaker
      repliesFrom: [assistant]

    # An engram, which the worker runs once for each call: see assistant.mts.
    - name: assistant
      needs: [speaker]
      ref:
        name: assistant
      with:
        farewell: Thanks for calling

    # Turns each of the assistant's packets into a signal for the stream step in word-count.mts.
    - name: answered
      type: signal
      needs: [assistant]
      with:
        stream: transcripts
        type: line.answered
`;

export const ENGRAM = `import { engram } from "weir";

/** An engram sends and receives live packets. Each call gets its own \`run\`. */
export const assistant = engram({
  name: "assistant",
  async run(input, output, ctx) {
    for await (const message of input) {
      const heard = message.payload?.text;
      await output.send({ payload: { text: \`You said "\${heard}"\`, heard } });
      message.done();
    }
    // The speaker has no more to say, and still listens. Returning ends this step.
    await output.send({ payload: { text: ctx.config.farewell, last: true } });
  },
});
`;

export const STREAM_STEP = `import { streamStep } from "weir";
import { z } from "zod";

/** A stream step wakes on each signal. Its checkpoint outlives a crash of any process. */
export const wordCount = streamStep({
  name: "count",
  stream: "transcripts",
  signals: { "line.answered": z.object({ heard: z.string().default(""), last: z.boolean().default(false) }) },
  async run(ctx) {
    if (!ctx.signal) return; // The first start.
    const { heard, last } = ctx.signal.payload;
    const words = ((await ctx.getCheckpoint<number>()) ?? 0) + (heard.match(/\\S+/g)?.length ?? 0);
    await ctx.saveCheckpoint(words);
    if (last) {
      await ctx.setResult(words);
      await ctx.terminate();
    }
  },
});
`;

export const WORKER = `import { Weir } from "weir";
import { assistant } from "./assistant.mts";
import { wordCount } from "./word-count.mts";

// It finds the server through .weir/, or WEIR_URL and WEIR_TOKEN.
const weir = new Weir();
// Calls beyond the limit wait for room, here or on another worker.
const worker = await weir.serve([assistant, wordCount], { concurrency: 100 });

// Takes no new calls, and exits when the last one has ended.
process.once("SIGTERM", () => worker.close().then(() => weir.close()));
console.log("Taking calls");
`;

export const CALLER = `import { setTimeout } from "node:timers/promises";
import { Weir } from "weir";

const LINES = ["Hello there", "This is Weir", "Goodbye"];

const calls = Number(process.argv[2] ?? 1);
if (!Number.isInteger(calls) || calls < 1) {
  console.error("Give the number of calls, as in: npm run call -- 2");
  process.exit(2);
}

const weir = new Weir();
await Promise.all(Array.from({ length: calls }, call));
await weir.close();

/** Stands in for a phone line or a chat window. */
async function call(): Promise<void> {
  const run = await weir.runStory("hello");
  console.log(\`\${run.name}: calling\`);
  // A Story's signals go to the stream run of the same name.
  const transcript = await weir.startStream("transcripts", { runId: run.name });

  await weir.engram({ run: run.name, step: "speaker" }, async (input, output) => {
    for (const text of LINES) await output.send({ payload: { text } });
    // Hangs up. The input goes on until the assistant has ended too.
    await output.end();
    for await (const message of input) {
      console.log(\`\${run.name}: \${message.payload?.text}\`);
      message.done();
    }
  });

  // The run ends a moment after its last step.
  let state = await run.state();
  while (state.phase === "running") state = await setTimeout(100).then(() => run.state());
  if (state.phase !== "succeeded") throw new Error(\`\${run.name}: \${state.phase}, because \${state.reason}\`);

  for await (const { status, stepResults } of transcript.watch()) {
    if (status === "completed") console.log(\`\${run.name}: \${state.phase}, and counted \${stepResults.count} words\`);
  }
}
`;
