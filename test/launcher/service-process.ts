import type { TestBroker } from "./broker.ts";
import { startProcess, type TestProcess, WEIR } from "./process.ts";

/** One replica of a service as a process of its own, which can be killed. It may not be ready yet. */
export function startServiceProcess(server: TestBroker, name: string): TestProcess {
  return startProcess([...WEIR, "service", name], {
    cwd: server.directory,
    env: { WEIR_NATS_URL: server.url, WEIR_SECRETS: server.directory },
  });
}
