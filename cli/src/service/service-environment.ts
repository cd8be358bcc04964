import type { BrokerOptions } from "@weir/broker";
import { readSecrets, type Secrets, type ServiceName } from "@weir/secrets";
import { readNatsLogin } from "./nats-login.ts";

export interface ServiceEnvironment extends Pick<BrokerOptions, "login" | "replicas" | "secrets"> {
  rereadSecrets(): Promise<Secrets>;
}

/** Reads WEIR_SECRETS and the WEIR_NATS_ variables. */
export async function readServiceEnvironment(
  service: ServiceName,
  env: NodeJS.ProcessEnv,
): Promise<ServiceEnvironment> {
  const { WEIR_NATS_URL: url, WEIR_SECRETS: directory } = env;
  if (!url)
    throw new Error("WEIR_NATS_URL is not set. Set it like nats://127.0.0.1:4222, or use `weir dev`.");
  const replicas = env.WEIR_NATS_REPLICAS || "1";
  if (!/^[1-5]$/.test(replicas)) {
    throw new Error(`WEIR_NATS_REPLICAS is "${replicas}". Use 1 to 5: 1 on one server, 3 on a cluster.`);
  }
  if (!directory)
    throw new Error("WEIR_SECRETS is not set. Set it to a directory made by `weir secrets init DIR`.");
  const rereadSecrets = (): Promise<Secrets> => readSecrets(directory);
  const secrets = await rereadSecrets();
  const login = await readNatsLogin(url, service, secrets, env);
  return { login, replicas: Number(replicas), secrets, rereadSecrets };
}
