import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath, pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** Below the tests' own limit, so that a command that hangs is ended and not left behind. */
const COMMAND_TIMEOUT_MS = 280_000;

const PROGRAM = `
import { Weir, streamStep } from "weir";
import { connect, openMicrophone, type Speaker } from "weir/browser";

const review = streamStep({
  name: "review",
  stream: "reviews",
  signals: ["human.approved"],
  async run(ctx) {
    if (ctx.signal) await ctx.terminate();
  },
});

export function neverCalled(weir: Weir): unknown {
  // @ts-expect-error Passes only if the types are real, and not any.
  weir.noSuchMethod();
  return weir.serve([review]);
}

export function inAPage(url: string, token: string, speaker: Speaker): Promise<void> {
  // @ts-expect-error Likewise.
  speaker.volume.noSuchMethod();
  return connect({ url, token }, async (input, output) => {
    for await (const audio of await openMicrophone()) await output.send({ audio });
    for await (const message of input) await speaker.play(message);
  });
}

console.log(typeof Weir, review.name);
`;

/** A user's shell: none of this checkout's tools, and nothing that npm or vitest set for this run. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) =>
        !/^(npm_(?!config_)|npm_config_local_prefix$|INIT_CWD$|NODE_(ENV|PATH)$|GIT_|VITEST)/.test(name),
    ),
  ),
  PATH: process.env.PATH?.split(delimiter)
    .filter((directory) => !directory.includes("node_modules"))
    .join(delimiter),
};

async function run(cwd: string, command: string, ...args: string[]) {
  const child = spawn(command, args, { cwd, env, stdio: ["ignore", "pipe", "pipe"], detached: true });
  const overdue = setTimeout(() => child.pid && process.kill(-child.pid, "SIGKILL"), COMMAND_TIMEOUT_MS);
  const [stdout, stderr] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, "close"),
  ]).finally(() => clearTimeout(overdue));
  expect(child.exitCode, `${command} ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** Leaves an npm script running until the test ends, and waits until it has printed `ready`. */
async function leaveRunning(cwd: string, ready: string, ...args: string[]) {
  const child = spawn("npm", args, { cwd, env, stdio: ["ignore", "pipe", "pipe"], detached: true });
  const closed = once(child, "close");
  onTestFinished(async () => {
    // As Ctrl-C does.
    if (child.pid && child.exitCode === null) process.kill(-child.pid, "SIGINT");
    await closed;
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output, { timeout: 60_000 }).toContain(ready);
}

let scratch: string;
let clone: string;

// A repository of the working tree as it is, so that uncommitted changes count and no built file does.
beforeAll(async () => {
  scratch = mkdtempSync(join(tmpdir(), "weir-package-"));
  clone = join(scratch, "clone");
  const listed = await run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of listed.split("\0")) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(clone, file));
  }
  const identity = [
    "-c",
    "user.name=Test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
  ];
  await run(clone, "git", "init", "--quiet");
  await run(clone, "git", "add", ".");
  await run(clone, "git", ...identity, "commit", "--quiet", "--message", "Snapshot");
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

async function packed() {
  const [{ filename }] = JSON.parse(await run(clone, "npm", "pack", "--json", "--pack-destination", scratch));
  return join(scratch, filename);
}

describe.each([
  ["npm pack", packed],
  ["a git URL", async () => `git+${pathToFileURL(clone)}`],
])("installed in an empty folder from %s", (source, locate) => {
  let project: string;

  beforeAll(async () => {
    project = join(mkdtempSync(join(scratch, "user-")), "project");
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }));
    await run(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", await locate());
  });

  test("the package needs no workspace package and holds no tests", () => {
    expect(existsSync(join(project, "node_modules/@weir"))).toBe(false);
    const files = readdirSync(join(project, "node_modules/weir/examples"), {
      recursive: true,
      encoding: "utf8",
    });
    expect(files.filter((file) => file.endsWith(".test.ts"))).toEqual([]);
  });

  test("the package holds the built console", () => {
    expect(readdirSync(join(project, "node_modules/weir/dist/console"))).toEqual(
      expect.arrayContaining(["icon.svg", "index.html", "main.js", "style.css"]),
    );
  });

  test("the demo runs to its end", async () => {
    // Without --no, npx would fetch whatever the registry calls "weir" if the command were missing.
    await run(project, "npx", "--no", "--", "weir", "demo", "--once");
  });

  // From git, the install would only build the same package once more.
  test.runIf(source === "npm pack")(
    "the project of init installs, type-checks and takes two calls at once",
    async () => {
      const printed = await run(project, "npx", "--no", "--", "weir", "init", "../hello");
      const next = printed.split("Next:\n")[1]?.replace(/ *#.*\n/g, "");
      expect(next).toBe("  cd ../hello\n  npm install\n  npm run dev\n  npm start\n  npm run call -- 2\n");
      const hello = join(project, "../hello");
      await run(hello, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund");
      await run(hello, "npm", "run", "typecheck");
      await leaveRunning(hello, "Weir is ready", "run", "dev", "--", "--port", "0", "--nats-port", "0");
      await leaveRunning(hello, "Taking calls", "start");
      const calls = await run(hello, "npm", "run", "call", "--", "2");
      expect(calls.match(/: succeeded, and counted 6 words$/gm)).toHaveLength(2);
      const runs = await run(hello, "npx", "--no", "--", "weir", "runs", "list");
      expect(runs.match(/succeeded/gi)).toHaveLength(2);
    },
  );

  test("a program that imports the SDK passes strict type checks and runs", async () => {
    const compilerOptions = {
      strict: true,
      skipLibCheck: false,
      module: "nodenext",
      target: "es2022",
      types: [],
    };
    writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["main.ts"] }));
    writeFileSync(join(project, "main.ts"), PROGRAM);
    await run(project, process.execPath, join(ROOT, "node_modules/typescript/bin/tsc"));
    expect(await run(project, process.execPath, "main.js")).toBe("function review\n");
  });
});
