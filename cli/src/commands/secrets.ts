import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { subjects } from "@weir/broker";
import { renderAuthorization, renderRoutes } from "@weir/nats-server";
import {
  ensureSecrets,
  passwordOf,
  retireSigningKeys,
  rotateSigningKey,
  writePrivateFile,
  writeShares,
} from "@weir/secrets";
import { type Command, InvalidArgumentError } from "commander";
import { findSecrets, findSecretsDirectory, secretsOption } from "../credentials/find-secrets.ts";
import { serviceUsers } from "../credentials/nats-users.ts";
import { parseName } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

export function define(command: Command): void {
  command.description("Create, read and rotate the secrets of a deployment.");
  const init = command
    .command("init")
    .description(
      "Create random keys and NATS passwords, and each service's share of them. Secrets that exist are kept.",
    )
    .argument("<dir>", "holds them all, and under services/NAME what to name in WEIR_SECRETS", parseName)
    .option("--nats <dir>", "also write authorization.conf here, for nats-server to include", parseName)
    .option(
      "--route <host:port>",
      "a node of the NATS cluster, for routes.conf beside it (repeatable)",
      addRoute,
    )
    .action(initSecrets);
  const rotate = command
    .command("rotate")
    .description("Sign tokens with a new key. Older tokens stay valid until `weir secrets retire`.")
    .addOption(secretsOption())
    .action(rotateKey);
  const retire = command
    .command("retire")
    .description("Remove every signing key but the newest. Their tokens and open calls end.")
    .addOption(secretsOption())
    .action(retireKeys);
  const url = command
    .command("publisher-url")
    .description("Print the NATS URL, with its password, of a user that may only publish signals.")
    .option("--address <host:port>", "where the publisher reaches NATS", parseName, "127.0.0.1:4222")
    .addOption(secretsOption())
    .action(printPublisherUrl);
  for (const helped of [command, init]) addExamples(helped, ["weir secrets init secrets --nats nats/auth"]);
  addExamples(rotate, ["weir secrets rotate --data secrets"]);
  addExamples(retire, ["weir secrets retire --data secrets"]);
  addExamples(url, ["weir secrets publisher-url --address nats.internal:4222"]);
}

async function initSecrets(
  directory: string,
  { nats, route }: { nats?: string; route?: string[] },
  command: Command,
): Promise<void> {
  if (route && nats === undefined) command.error("error: --route goes with --nats");
  const secrets = await ensureSecrets(directory);
  await writeShares(directory, secrets);
  console.log(`Secrets are in ${directory}`);
  if (nats === undefined) return;
  // A directory of its own, so that NATS never sees the signing key.
  const path = join(nats, "authorization.conf");
  await mkdir(nats, { recursive: true, mode: 0o700 });
  await writePrivateFile(
    path,
    renderAuthorization(secrets.natsPasswords, [subjects.anySignal], serviceUsers(secrets)),
  );
  console.log(`The NATS users are in ${path}`);
  if (route)
    await writePrivateFile(join(nats, "routes.conf"), renderRoutes(passwordOf(secrets, "route"), route));
}

async function rotateKey({ data }: { data?: string }): Promise<void> {
  const older = await rotateSigningKey(findSecretsDirectory(data));
  console.log(`A new key signs from now on. Older keys that verify until \`weir secrets retire\`: ${older}`);
}

async function retireKeys({ data }: { data?: string }): Promise<void> {
  console.log(`Keys retired: ${await retireSigningKeys(findSecretsDirectory(data))}`);
}

async function printPublisherUrl({ address, data }: { address: string; data?: string }): Promise<void> {
  const { publisher } = (await findSecrets(data)).natsPasswords;
  if (!publisher)
    throw new Error(
      "These secrets hold no publisher's password. Use the gateway's, or the deployment's own.",
    );
  console.log(`nats://publisher:${encodeURIComponent(publisher)}@${address}`);
}

function addRoute(address: string, addresses: string[] = []): string[] {
  if (/^([\w.-]+|\[[\da-f:]+\]):\d{1,5}$/i.test(address)) return [...addresses, address];
  throw new InvalidArgumentError("Give HOST:PORT, such as nats-1:6222.");
}
