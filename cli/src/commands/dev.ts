import { untilAborted } from "@weir/tasks";
import { createLogger } from "@weir/telemetry";
import type { Command } from "commander";
import { withClient } from "../client.ts";
import { titleOf } from "../definition-title.ts";
import { addExamples } from "../examples.ts";
import { addLocalOptions, type LocalOptions, settingsOf } from "../local-options.ts";
import { withLocalServer } from "../local-server.ts";
import { readSourceFiles } from "../read-files.ts";
import { shutdownSignal } from "../shutdown.ts";

export function define(command: Command): void {
  addLocalOptions(command)
    .description("Run the broker and all five services on loopback, until Ctrl-C.")
    .argument("[file...]", "Story, Transport and Stream files to apply")
    .option("--json", 'print one line when ready: {"url","token","natsUrl"}')
    .action(dev);
  addExamples(command, ["weir dev story.yaml", "weir dev --port 0 --nats-port 0 --json"]);
}

async function dev(names: string[], options: LocalOptions & { json?: boolean }): Promise<void> {
  const files = await readSourceFiles(names);
  const settings = settingsOf(options);
  const log = createLogger();
  await withLocalServer(
    settings,
    log,
    shutdownSignal(),
    async ({ url, token, natsUrl, advisory }, signal) => {
      if (advisory) log.warn(advisory);
      if (files.length > 0) {
        const { applied, warnings } = await withClient({ url, token }, (weir) => weir.apply(files));
        for (const warning of warnings) log.warn(warning);
        for (const definition of applied) log.info(`applied ${titleOf(definition)}`);
      }
      const banner = [
        "Weir is ready. Ctrl-C stops it.",
        `  Gateway  ${url}`,
        `  Signals  ${natsUrl}`,
        `  Data     ${settings.directory}`,
      ];
      console.log(options.json ? JSON.stringify({ url, token, natsUrl }) : banner.join("\n"));
      await untilAborted(signal);
    },
  );
}
