import { findDataDirectory } from "@weir/sdk/find-server";
import { readSecrets, type Secrets } from "@weir/secrets";
import { Option } from "commander";
import { parseName } from "../usage/argument-parsers.ts";

export function secretsOption(): Option {
  return new Option(
    "--data <dir>",
    "where the secrets are (default: WEIR_SECRETS, else the nearest .weir)",
  ).argParser(parseName);
}

/** The directory given, else `WEIR_SECRETS`, else the data directory of `weir dev`. */
export function findSecretsDirectory(given: string | undefined): string {
  const directory = given || process.env.WEIR_SECRETS || findDataDirectory();
  if (directory) return directory;
  throw new Error(
    "No secrets found. Run this where `weir dev` runs, or set WEIR_SECRETS to their directory.",
  );
}

export function findSecrets(given: string | undefined): Promise<Secrets> {
  return readSecrets(findSecretsDirectory(given));
}
