const STORY = `# yaml-language-server: $schema=node_modules/weir/schemas/definitions.json
apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: hello
spec:
  pattern: realtime
  steps:
    # An engram: your code, connected to this step. See speaker.mjs.
    - name: speaker
      ref:
        name: speaker
      with:
        lines: [Hello there, This is Weir, Goodbye]

    # Turns each packet into a signal for the stream step in word-count.mjs.
    - name: heard
      type: signal
      needs: [speaker]
      with:
        stream: transcripts
        type: line.heard
`;

const ENGRAM = `/**
 * An engram sends and receives live packets. This one sends the lines in its step's "with".
 * @type {import("weir").EngramHandler}
 */
export async function speaker(_input, output, ctx) {
  const { lines } = ctx.config;
  for (const [index, text] of lines.entries()) {
    await output.send({ payload: { text, last: index === lines.length - 1 } });
  }
}
`;

const STREAM_STEP = `import { streamStep } from "weir";

/** A stream step wakes on each signal. Its checkpoint outlives a crash of any process. */
export const wordCount = streamStep({
  name: "count",
  stream: "transcripts",
  signals: ["line.heard"],
  async run(ctx) {
    if (!ctx.signal) return; // The first start.
    const { text, last } = ctx.signal.payload;
    const words = ((await ctx.getCheckpoint()) ?? 0) + text.split(" ").length;
    await ctx.saveCheckpoint(words);
    if (last) {
      await ctx.setResult({ words });
      await ctx.terminate();
    }
  },
});
`;

const MAIN = `import { Weir } from "weir";
import { speaker } from "./speaker.mjs";
import { wordCount } from "./word-count.mjs";

// It finds the server through .weir/, or WEIR_URL and WEIR_TOKEN.
const weir = new Weir();
await weir.serve([wordCount]);

const run = await weir.runStory("hello");
console.log("Started run", run.name);
// A Story's signals go to the stream run of the same name.
const transcript = await weir.startStream("transcripts", { runId: run.name });
await weir.engram({ run: run.name, step: "speaker" }, speaker);

for await (const { status, stepResults } of transcript.watch()) {
  if (status === "completed") console.log("Counted", stepResults.count.words, "words");
}
await weir.close();
`;

const README = `# Hello, Weir

An engram sends three lines of text, the Story turns them into signals, and a stream step counts the words.

\`\`\`sh
npm install
npm run dev    # the server; it applies story.yaml again at each save
npm start      # in a second terminal; prints "Counted 6 words"
\`\`\`

| File | Holds |
|---|---|
| \`story.yaml\` | The Story: its steps, and what flows between them |
| \`speaker.mjs\` | The engram |
| \`word-count.mjs\` | The stream step |
| \`main.mjs\` | Starts a run and serves both |

Change the lines in \`story.yaml\` and run \`npm start\` again. To look into a run, give its name to
\`npx weir runs show\` or \`npx weir tail\`.
`;

/** A small working project, by file name. `weir` is the dependency to give npm, if one is known. */
export function starterFiles(weir: string | undefined): Record<string, string> {
  const manifest = {
    name: "hello-weir",
    private: true,
    type: "module",
    scripts: { dev: "weir dev story.yaml", start: "node main.mjs" },
    dependencies: { weir },
  };
  return {
    "package.json": `${JSON.stringify(manifest, null, 2)}\n`,
    "story.yaml": STORY,
    "speaker.mjs": ENGRAM,
    "word-count.mjs": STREAM_STEP,
    "main.mjs": MAIN,
    "README.md": README,
    ".gitignore": "node_modules/\n.weir/\n",
  };
}
