import { type NatsServer, startNatsServer } from "@weir/nats-server";
import type { BrokerHost, BrokerSettings } from "./broker-host.ts";

export async function hostInProcess(settings: BrokerSettings): Promise<BrokerHost> {
  let server: NatsServer | undefined = await startNatsServer(settings);
  return {
    async kill(): Promise<void> {
      if (!server) return;
      process.kill(server.pid, "SIGKILL");
      await server.exited;
      server = undefined;
    },
    async start(): Promise<void> {
      server = await startNatsServer(settings);
    },
    async remove(): Promise<void> {
      await server?.stop();
      server = undefined;
    },
  };
}
