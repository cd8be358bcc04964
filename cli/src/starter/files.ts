import { CALLER, ENGRAM, STORY, STREAM_STEP, WORKER } from "./sources.ts";

/** What the project needs besides Weir. Node 20 cannot run TypeScript without tsx. */
export const PACKAGES = {
  dependencies: { tsx: "4.23.16", zod: "4.6.7" },
  devDependencies: { "@types/node": "20.19.43", typescript: "6.0.3" },
};

export const SCRIPTS = {
  dev: "weir dev story.yaml",
  start: "node --import tsx worker.mts",
  call: "node --import tsx call.mts",
  typecheck: "tsc",
};

const TSCONFIG = {
  compilerOptions: {
    strict: true,
    module: "nodenext",
    target: "es2023",
    types: ["node"],
    allowImportingTsExtensions: true,
    noEmit: true,
  },
};

const README = `# Hello, Weir

A caller says three lines, an assistant answers each, and a stream step counts the caller's words. One worker takes
many calls at once.

\`\`\`sh
npm install
npm run dev          # the server; it applies story.yaml again at each save
npm start            # the worker, in a second terminal
npm run call -- 2    # two calls at once, in a third; each ends with "succeeded, and counted 6 words"
npm run typecheck
\`\`\`

| File | Holds |
|---|---|
| \`story.yaml\` | The Story: the steps of a call, and what flows between them |
| \`assistant.mts\` | The engram that answers |
| \`word-count.mts\` | The stream step |
| \`worker.mts\` | Serves both, for every call. Start it again after a change to either |
| \`call.mts\` | Starts a run for each call, and plays the caller |

Start more workers, and they share the calls. With none, a call waits. To look into a call, give its name to
\`npx weir runs show\` or \`npx weir tail\`.
`;

/** A small working project, by file name. `weir` is the dependency to give npm, if one is known. */
export function starterFiles(weir: string | undefined): Record<string, string> {
  const manifest = {
    name: "hello-weir",
    private: true,
    type: "module",
    scripts: SCRIPTS,
    dependencies: { weir, ...PACKAGES.dependencies },
    devDependencies: PACKAGES.devDependencies,
  };
  return {
    "package.json": jsonFile(manifest),
    "tsconfig.json": jsonFile(TSCONFIG),
    "story.yaml": STORY,
    "assistant.mts": ENGRAM,
    "word-count.mts": STREAM_STEP,
    "worker.mts": WORKER,
    "call.mts": CALLER,
    "README.md": README,
    ".gitignore": "node_modules/\n.weir/\n",
  };
}

function jsonFile(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
