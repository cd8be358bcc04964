import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { subjects } from "@weir/broker";
import { renderAuthorization } from "@weir/nats-server";
import { ensureSecrets } from "@weir/secrets";
import type { Command } from "commander";
import { parseName } from "../arguments.ts";
import { addExamples } from "../examples.ts";
import { findSecrets } from "../find-secrets.ts";
import { writePrivateFile } from "../private-file.ts";

export function define(command: Command): void {
  command.description("Create and read the secrets of a deployment that runs `weir service`.");
  const init = command
    .command("init")
    .description("Create a random signing key and NATS passwords. Secrets that exist are kept.")
    .argument("<dir>", "the directory to name in WEIR_SECRETS", parseName)
    .option("--nats <dir>", "also write authorization.conf here, for nats-server to include", parseName)
    .action(initSecrets);
  const url = command
    .command("publisher-url")
    .description("Print the NATS URL, with its password, of a user that may only publish signals.")
    .option("--address <host:port>", "where the publisher reaches NATS", parseName, "127.0.0.1:4222")
    .option(
      "--data <dir>",
      "where the secrets are (default: WEIR_SECRETS, else the nearest .weir)",
      parseName,
    )
    .action(printPublisherUrl);
  for (const helped of [command, init]) addExamples(helped, ["weir secrets init secrets --nats nats/auth"]);
  addExamples(url, ["weir secrets publisher-url --address nats.internal:4222"]);
}

async function initSecrets(directory: string, { nats }: { nats?: string }): Promise<void> {
  const { natsPasswords } = await ensureSecrets(directory);
  console.log(`Secrets are in ${directory}`);
  if (nats === undefined) return;
  // A directory of its own, so that NATS never sees the signing key.
  const path = join(nats, "authorization.conf");
  await mkdir(nats, { recursive: true, mode: 0o700 });
  await writePrivateFile(path, renderAuthorization(natsPasswords, [subjects.anySignal]));
  console.log(`The NATS users are in ${path}`);
}

async function printPublisherUrl({ address, data }: { address: string; data?: string }): Promise<void> {
  const { natsPasswords } = await findSecrets(data);
  console.log(`nats://publisher:${encodeURIComponent(natsPasswords.publisher)}@${address}`);
}
