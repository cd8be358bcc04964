import { type BrokerOptions, natsLogin, parseNatsUrl } from "@weir/broker";
import type { Secrets, ServiceName } from "@weir/secrets";
import { readSettingFile } from "./setting-file.ts";

/** A credentials file, else the URL's password, else the service's own user, else the user `weir`. */
export async function readNatsLogin(
  url: string,
  service: ServiceName,
  { natsPasswords }: Secrets,
  env: NodeJS.ProcessEnv,
): Promise<BrokerOptions["login"]> {
  const given = parseNatsUrl(url);
  const [ca, cert, key, creds] = await Promise.all(
    ["WEIR_NATS_CA", "WEIR_NATS_CERT", "WEIR_NATS_KEY", "WEIR_NATS_CREDS"].map((name) => {
      const path = env[name];
      return path ? readSettingFile(name, path) : undefined;
    }),
  );
  if ((cert === undefined) !== (key === undefined))
    throw new Error("WEIR_NATS_CERT and WEIR_NATS_KEY go together.");
  const user = given.user ?? (service in natsPasswords ? service : "weir");
  const pass = given.pass || natsPasswords[user];
  if (!pass && creds === undefined)
    throw new Error(
      `WEIR_SECRETS holds no NATS password for ${given.user ?? service}. Name that service's directory.`,
    );
  return natsLogin({ ...given, user, pass }, { ca, cert, key, creds });
}
