import { resolve } from "node:path";
import { readProxySettings } from "@weir/hooks/proxy-settings";
import { DATA_DIRECTORY } from "@weir/sdk/find-server";
import { type Command, Option } from "commander";
import { allowOriginOption, readOrigins } from "../service/allowed-origins.ts";
import { readStreamRetention } from "../service/stream-retention.ts";
import { parseName, parsePort, parseRate } from "../usage/argument-parsers.ts";
import type { LocalSettings } from "./local-server.ts";

const DEFAULT_PORT = 7400;
const DEFAULT_NATS_PORT = 4222;

/** What `weir dev` and `weir demo` share. */
export interface LocalOptions {
  data?: string;
  port?: number;
  natsPort?: number;
  sync: LocalSettings["sync"];
  hookRateLimit?: number;
  allowOrigin?: string[];
}

export function addLocalOptions(command: Command): Command {
  return command
    .option("--data <dir>", `where data is kept (default: WEIR_DATA, else ${DATA_DIRECTORY})`, parseName)
    .option("--port <n>", `the gateway's port; 0 picks a free one (default: ${DEFAULT_PORT})`, parsePort)
    .option(
      "--nats-port <n>",
      `the broker's port; 0 picks a free one (default: ${DEFAULT_NATS_PORT})`,
      parsePort,
    )
    .option(
      "--hook-rate-limit <n>",
      "the most hook calls a second to one host, or 0 for no limit (default: 100)",
      parseRate,
    )
    .addOption(allowOriginOption())
    .addOption(
      new Option(
        "--sync <mode>",
        "relaxed is faster, but a power cut can lose two minutes of acknowledged work",
      )
        .choices(["always", "relaxed"])
        .default("always"),
    );
}

export function settingsOf({
  data,
  port,
  natsPort,
  sync,
  hookRateLimit,
  allowOrigin,
}: LocalOptions): LocalSettings {
  return {
    directory: resolve(data ?? (process.env.WEIR_DATA || DATA_DIRECTORY)),
    port: port ?? DEFAULT_PORT,
    natsPort: natsPort ?? DEFAULT_NATS_PORT,
    sync,
    hookRateLimit,
    proxies: readProxySettings(process.env),
    origins: readOrigins(allowOrigin, process.env),
    retentionMs: readStreamRetention(process.env),
  };
}
