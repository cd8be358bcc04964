import { untilAborted } from "@weir/tasks";
import { createLogger } from "@weir/telemetry";
import type { Command } from "commander";
import { consoleLink } from "../dev/console-link.ts";
import { DevFiles } from "../dev/dev-files.ts";
import { addLocalOptions, type LocalOptions, settingsOf } from "../dev/local-options.ts";
import { withLocalServer } from "../dev/local-server.ts";
import { exitSoon, shutdownSignal } from "../shutdown.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  addLocalOptions(command)
    .description("Run the broker and all five services on loopback, until Ctrl-C.")
    .argument("[file...]", "Story, Transport and Stream files to apply, now and whenever they change")
    .option("--json", 'print one line when ready: {"url","token","natsUrl"}')
    .action(dev);
  addExamples(command, ["weir dev story.yaml", "weir dev --port 0 --nats-port 0 --json"]);
}

async function dev(names: string[], options: LocalOptions & { json?: boolean }): Promise<void> {
  const settings = settingsOf(options);
  const log = createLogger();
  const files = await DevFiles.open(names, log);
  await withLocalServer(
    settings,
    log,
    shutdownSignal(),
    async ({ url, token, natsUrl, advisory }, signal) => {
      if (advisory) log.warn(advisory);
      await files.apply({ url, token });
      const banner = [
        "Weir is ready. Ctrl-C stops it.",
        `  Gateway  ${url}`,
        `  Console  ${consoleLink({ url, token })}`,
        `  Signals  ${natsUrl}`,
        `  Data     ${settings.directory}`,
      ];
      console.log(options.json ? JSON.stringify({ url, token, natsUrl }) : banner.join("\n"));
      await files.watch({ url, token }, signal);
      await untilAborted(signal);
    },
  ).finally(exitSoon);
}
