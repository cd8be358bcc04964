import { signToken } from "@weir/secrets";
import type { Command } from "commander";
import { parseName } from "../arguments.ts";
import { addExamples } from "../examples.ts";
import { findSecrets } from "../find-secrets.ts";

export function define(command: Command): void {
  command.description("Create access tokens for the gateway.");
  const create = command
    .command("create")
    .description("Print an admin token, signed with the server's key. The server need not be running.")
    .option(
      "--data <dir>",
      "where the secrets are (default: WEIR_SECRETS, else the nearest .weir)",
      parseName,
    )
    .action(createToken);
  for (const helped of [command, create]) addExamples(helped, ["export WEIR_TOKEN=$(weir token create)"]);
}

async function createToken({ data }: { data?: string }): Promise<void> {
  console.log(await signToken(await findSecrets(data), { scope: "admin" }));
}
