import { findDataDirectory } from "@weir/sdk/find-server";
import { readSecrets, type Secrets } from "@weir/secrets";

/** From the directory given, else `WEIR_SECRETS`, else the data directory of `weir dev`. */
export function findSecrets(given: string | undefined): Promise<Secrets> {
  const directory = given || process.env.WEIR_SECRETS || findDataDirectory();
  if (directory) return readSecrets(directory);
  throw new Error(
    "No secrets found. Run this where `weir dev` runs, or set WEIR_SECRETS to their directory.",
  );
}
