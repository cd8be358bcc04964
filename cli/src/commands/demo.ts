import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { pause, TaskGroup, untilAborted } from "@weir/tasks";
import { createLogger } from "@weir/telemetry";
import type { Command } from "commander";
import { APPROVAL, approveOverNats } from "../../../examples/support-line/approve.ts";
import { playCall } from "../../../examples/support-line/call.ts";
import { STREAM } from "../../../examples/support-line/call-summary.ts";
import { realTime } from "../../../examples/support-line/frames.ts";
import { type LineOptions, withLine } from "../../../examples/support-line/line.ts";
import { startPageServer } from "../../../examples/support-line/page-server.ts";
import { type Recording, readRecording } from "../../../examples/support-line/recording.ts";
import { Terminal } from "../../../examples/support-line/terminal.ts";
import { withClient } from "../client.ts";
import { consoleLink } from "../dev/console-link.ts";
import { addLocalOptions, type LocalOptions, settingsOf } from "../dev/local-options.ts";
import { type LocalSettings, withLocalServer } from "../dev/local-server.ts";
import { shellLine } from "../output/shell-line.ts";
import { shutdownSignal } from "../shutdown.ts";
import { addExamples } from "../usage/help-examples.ts";

// Both are relative to the bundle in dist/.
const EXAMPLE = fileURLToPath(new URL("../examples/support-line/", import.meta.url));
const BIN = fileURLToPath(new URL("weir.js", import.meta.url));
/** Longer than all the retries of a hook take. */
const HOOK_TIMEOUT_MS = 60_000;

export function define(command: Command): void {
  addLocalOptions(command)
    .description(
      "Run `weir dev` and take a recorded support call through it, from audio frames to a webhook. Then call it yourself.",
    )
    .argument("[file.wav]", "8 to 48 kHz, mono or stereo, PCM or float (default: a bundled recording)")
    .option("--once", "stream at full speed, approve, and exit; on free ports and temporary data by default")
    .action(demo);
  addExamples(command, ["weir demo", "weir demo my-call.wav --once"]);
}

async function demo(file: string | undefined, options: LocalOptions & { once?: boolean }): Promise<void> {
  const recording = await readRecording(file ?? join(EXAMPLE, "call.wav"));
  const signal = shutdownSignal();
  if (!options.once) return playLive(recording, settingsOf(options), signal);

  const data = options.data ?? (await mkdtemp(join(tmpdir(), "weir-demo-")));
  try {
    await playOnce(recording, settingsOf({ port: 0, natsPort: 0, ...options, data }), signal);
  } finally {
    if (options.data === undefined) await rm(data, { recursive: true, force: true });
  }
}

async function playOnce(recording: Recording, settings: LocalSettings, stop: AbortSignal): Promise<void> {
  const terminal = new Terminal(recording);
  let arrived = false;
  await withLocalServer(settings, createLogger("warn"), stop, (server, running) =>
    withClient(server, (weir) => {
      const group = new TaskGroup(running);
      const approve = async (run: string): Promise<void> => {
        terminal.say("approval", `publishing ${APPROVAL} to NATS`);
        await approveOverNats(server.natsUrl, run, "demo");
        group.spawn(failWhenOverdue);
      };
      group.spawn(async (signal) => {
        const options: LineOptions = {
          directory: EXAMPLE,
          signal,
          approve,
          report: (event) => terminal.show(event),
        };
        await withLine(weir, options, (line) => playCall(line, recording));
        arrived = true;
        group.stop();
      });
      return group.join();
    }),
  ).finally(() => terminal.close());
  if (!arrived) throw new Error("The demo was stopped before its webhook arrived.");
}

async function failWhenOverdue(signal: AbortSignal): Promise<void> {
  await pause(HOOK_TIMEOUT_MS, signal);
  if (!signal.aborted) throw new Error(`No webhook came within ${HOOK_TIMEOUT_MS / 1000} s of the approval.`);
}

async function playLive(recording: Recording, settings: LocalSettings, stop: AbortSignal): Promise<void> {
  const terminal = new Terminal(recording);
  // Before the gateway, which must know the page's origin.
  const page = await startPageServer(EXAMPLE, 0);
  const origins = [...settings.origins, page.origin];
  await withLocalServer({ ...settings, origins }, createLogger("warn"), stop, (server, signal) => {
    const options: LineOptions = {
      directory: EXAMPLE,
      signal,
      report(event): void {
        terminal.show(event);
        if (event.type === "started" || event.type === "dialled")
          terminal.say("console", consoleLink(server, `stories/default/${event.run}`));
      },
      approve(run): void {
        terminal.askForApproval(approvalLine(settings.directory, run));
        console.log(`Or approve in the console:\n\n  ${consoleLink(server, "inbox")}\n`);
      },
    };
    return withClient(server, (weir) =>
      withLine(weir, options, async (line) => {
        page.connectTo(line);
        terminal.say("talk", `call the line yourself, with a microphone, at ${page.origin}/`);
        await playCall(line, recording, realTime());
        console.log(`\nThe code is in ${EXAMPLE}\nCall the line yourself at ${page.origin}/`);
        console.log(`Weir still runs at ${server.url}. Ctrl-C stops it.`);
        await untilAborted(signal);
      }),
    );
  }).finally(() => {
    terminal.close();
    page.close();
  });
}

/**
 * Full paths, so that the line works from any directory. `npx weir` would not: outside a project that has
 * Weir installed, it fetches another package of that name.
 */
function approvalLine(data: string, run: string): string {
  return shellLine(["node", BIN, "signal", "--data", data, STREAM, run, APPROVAL, '{"by":"me"}']);
}
