import { readProxySettings } from "@weir/hooks/proxy-settings";
import type { ServiceName } from "@weir/secrets";
import { type Address, type Certificate, parseAddress, type Service } from "@weir/service";
import { messageOf } from "@weir/tasks";
import { createLogger } from "@weir/telemetry";
import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import { allowOriginOption, readOrigins } from "../service/allowed-origins.ts";
import { hostService } from "../service/host-service.ts";
import { certificateFor, type ListenOptions } from "../service/listen-security.ts";
import { readServiceEnvironment, type ServiceEnvironment } from "../service/service-environment.ts";
import { readStreamRetention } from "../service/stream-retention.ts";
import { exitSoon, shutdownSignal } from "../shutdown.ts";
import { parseName, parseRate } from "../usage/argument-parsers.ts";
import { addExamples } from "../usage/help-examples.ts";

interface Options extends ListenOptions {
  listen?: Address;
  allowHost?: string[];
  allowOrigin?: string[];
  allowLoopbackHooks?: boolean;
  hookEnv?: string[];
  hookIdentityHost?: string[];
  hookRateLimit?: number;
}

type Factory = (
  settings: ServiceEnvironment & Options & { address: Address; certificate?: Certificate },
) => Promise<Service>;

/** A process loads only its own service. */
const SERVICES = {
  "connector-gateway": async ({ address, certificate, allowHost, allowOrigin, secrets, rereadSecrets }) => {
    const { connectorGateway } = await import("@weir/connector-gateway");
    return connectorGateway({
      address,
      addressFlag: "--listen",
      certificate,
      hosts: allowHost,
      origins: readOrigins(allowOrigin, process.env),
      secrets,
      rereadSecrets,
      onListening: () => undefined,
    });
  },
  "hub-router": async () => (await import("@weir/hub-router")).hubRouter(),
  "signal-dispatcher": async () => (await import("@weir/signal-dispatcher")).signalDispatcher(),
  "checkpoint-store": async () =>
    (await import("@weir/checkpoint-store")).checkpointStore({
      retentionMs: readStreamRetention(process.env),
    }),
  "hook-executor": async ({ allowLoopbackHooks = false, hookEnv, hookIdentityHost, hookRateLimit }) =>
    (await import("@weir/hook-executor")).hookExecutor({
      allowLoopback: allowLoopbackHooks,
      sharedVariables: hookEnv,
      identityHosts: hookIdentityHost,
      requestsPerSecond: hookRateLimit,
      proxies: readProxySettings(process.env),
    }),
} satisfies Record<ServiceName, Factory>;

const ENVIRONMENT = `
Environment:
  WEIR_NATS_URL       nats://[user:password@]host:port, or several with commas; tls:// demands TLS
  WEIR_NATS_CA        a PEM file of the authority that signed the NATS server's certificate
  WEIR_NATS_CERT, WEIR_NATS_KEY
                      PEM files of a client certificate for NATS
  WEIR_NATS_CREDS     a NATS credentials file, in place of a password
  WEIR_SECRETS        a directory made by \`weir secrets init\`: DIR/services/NAME, or DIR
                      for all secrets. It gives the NATS password when the URL has none
  WEIR_NATS_REPLICAS  copies of each stream: 1 (the default), or 3 on a cluster
  WEIR_STREAM_RETENTION
                      how long the checkpoint-store keeps completed runs (default: 168h)
  WEIR_HOOK_PROXY     true makes the hook-executor follow HTTP_PROXY, HTTPS_PROXY and NO_PROXY`;

export function define(command: Command): void {
  command
    .description(
      "Run one service against a NATS server, until SIGTERM. It waits for a server that is not up.",
    )
    .addArgument(new Argument("<name>", "the service").choices(Object.keys(SERVICES)))
    .addOption(
      new Option(
        "--listen <host:port>",
        "for /healthz, /readyz, /metrics and the gateway's API (default: 127.0.0.1:7400 for the gateway, else a free loopback port)",
      ).argParser(parseListen),
    )
    .option("--tls-cert <file>", "serve TLS with this PEM certificate chain", parseName)
    .option("--tls-key <file>", "the certificate's PEM key", parseName)
    .option("--allow-plaintext", "listen beyond loopback without TLS")
    .option(
      "--allow-host <name>",
      "a name by which HTTP/1.1 clients reach a gateway without TLS (repeatable)",
      addHost,
    )
    .addOption(allowOriginOption())
    .option("--allow-loopback-hooks", "let the hook-executor call addresses on its own machine")
    .option(
      "--hook-env <name>",
      "let every hook read this variable of the hook-executor (repeatable)",
      addVariable,
    )
    .option(
      "--hook-identity-host <host>",
      "let gcp-default hooks send the hook-executor's own cloud identity to this host (repeatable)",
      addHost,
    )
    .option(
      "--hook-rate-limit <n>",
      "the most calls a second from this hook-executor to one host, or 0 for no limit (default: 100)",
      parseRate,
    )
    .addHelpText("after", ENVIRONMENT)
    .action(service);
  addExamples(command, ["WEIR_NATS_URL=nats://127.0.0.1:4222 WEIR_SECRETS=secrets weir service hub-router"]);
}

async function service(name: keyof typeof SERVICES, options: Options): Promise<void> {
  const signal = shutdownSignal();
  const ownsPort = name === "connector-gateway";
  const listen = options.listen ?? { host: "127.0.0.1", port: ownsPort ? 7400 : 0 };
  const certificate = await certificateFor(listen, options);
  const environment = await readServiceEnvironment(name, process.env);
  const factory: Factory = SERVICES[name];
  await hostService(
    {
      ownsPort,
      certificate,
      create: (address) => factory({ ...environment, ...options, address, certificate }),
    },
    listen,
    { ...environment, log: createLogger() },
    signal,
  ).finally(exitSoon);
}

function parseListen(text: string): Address {
  try {
    return parseAddress(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

function addVariable(name: string, names: string[] = []): string[] {
  if (/^[A-Za-z_]\w*$/.test(name)) return [...names, name];
  throw new InvalidArgumentError("Give only the variable's name, such as REGISTRY_TOKEN.");
}

function addHost(host: string, hosts: string[] = []): string[] {
  if (/^[\w.-]+$/.test(host)) return [...hosts, host];
  throw new InvalidArgumentError("Give a host name, without a scheme, a port or a wildcard.");
}
