import { renderAuthorization } from "@weir/nats-server";
import { GenericContainer, getContainerRuntimeClient, Wait } from "testcontainers";
import type { BrokerHost, BrokerSettings } from "./broker-host.ts";

const IMAGE = "nats:2.14.3-alpine";
const CONFIG_PATH = "/etc/nats/weir.conf";

/** Needs a Docker engine on this machine. The streams live in the container, which a kill leaves in place. */
export async function hostInContainer(settings: BrokerSettings): Promise<BrokerHost> {
  const config = `port: 4222
jetstream { store_dir: "/data", sync_interval: always }
${renderAuthorization(settings.passwords, settings.publisherSubjects)}`;
  const container = await new GenericContainer(IMAGE)
    .withCopyContentToContainer([{ content: config, target: CONFIG_PATH }])
    .withCommand(["--config", CONFIG_PATH])
    .withExposedPorts({ container: 4222, host: settings.port })
    .withWaitStrategy(Wait.forLogMessage("Server is ready"))
    .start();
  const handle = (await getContainerRuntimeClient()).container.getById(container.getId());
  return {
    async kill(): Promise<void> {
      if (!(await handle.inspect()).State.Running) return;
      await handle.kill({ signal: "SIGKILL" });
      await handle.wait();
    },
    start: () => container.restart(),
    async remove(): Promise<void> {
      await container.stop();
    },
  };
}
