import { connectorGateway } from "@weir/connector-gateway";
import { signToken } from "@weir/secrets";
import type { TestBroker } from "./broker.ts";
import { reservePort } from "./port.ts";
import { type RunningService, startService } from "./services.ts";

export interface TestGateway {
  url: string;
  /** An admin token. */
  token: string;
  /** What it has logged since it last started. */
  logged(): RunningService["logged"];
  /** Shuts the gateway down but keeps its port, until `start`. */
  pause(): Promise<void>;
  start(): Promise<void>;
  stop(): Promise<void>;
}

/** A gateway in this process. `new Weir(gateway)` connects to it. */
export async function startGateway(
  server: TestBroker,
  origins: readonly string[] = [],
): Promise<TestGateway> {
  const { port, release } = await reservePort();
  let running: RunningService | undefined;
  const start = async (): Promise<void> => {
    const address = { host: "127.0.0.1", port };
    let starting: Promise<RunningService> | undefined;
    await new Promise((onListening, reject) => {
      const options = { address, addressFlag: "--listen", secrets: server.secrets, origins, onListening };
      starting = startService(server, connectorGateway(options));
      starting.catch(reject);
    });
    running = await starting;
  };
  const pause = async (): Promise<void> => running?.stop();
  await start();
  return {
    url: `http://127.0.0.1:${port}`,
    token: await signToken(server.secrets, { scope: "admin" }),
    logged: () => running?.logged ?? [],
    pause,
    start,
    stop: () => pause().finally(release),
  };
}
