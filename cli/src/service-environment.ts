import { type BrokerOptions, parseNatsUrl } from "@weir/broker";
import { readSecrets } from "@weir/secrets";

export type ServiceEnvironment = Pick<BrokerOptions, "login" | "replicas" | "secrets">;

/** Reads WEIR_NATS_URL, WEIR_NATS_REPLICAS and WEIR_SECRETS. */
export async function readServiceEnvironment(env: NodeJS.ProcessEnv): Promise<ServiceEnvironment> {
  if (!env.WEIR_NATS_URL) {
    throw new Error("WEIR_NATS_URL is not set. Set it like nats://127.0.0.1:4222, or use `weir dev`.");
  }
  const replicas = env.WEIR_NATS_REPLICAS || "1";
  if (!/^[1-5]$/.test(replicas)) {
    throw new Error(`WEIR_NATS_REPLICAS is "${replicas}". Use 1 to 5: 1 on one server, 3 on a cluster.`);
  }
  const login = parseNatsUrl(env.WEIR_NATS_URL);
  if (!env.WEIR_SECRETS) {
    throw new Error("WEIR_SECRETS is not set. Set it to a directory made by `weir secrets init DIR`.");
  }
  const secrets = await readSecrets(env.WEIR_SECRETS);
  const stored = !login.pass && { user: login.user ?? "weir", pass: secrets.natsPasswords.weir };
  return { login: { ...login, ...stored }, replicas: Number(replicas), secrets };
}
