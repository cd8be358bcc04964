import type { Broker, BrokerOptions } from "@weir/broker";
import {
  type Address,
  type Certificate,
  formatAddress,
  NOT_CONNECTED,
  runService,
  type Service,
  STOPPING,
  serveOperations,
} from "@weir/service";
import { TaskGroup } from "@weir/tasks";
import { exportSpans } from "@weir/telemetry/export";
import { Registry } from "prom-client";

export interface HostedService {
  /** The gateway answers the operations endpoints itself, on the port of its API. */
  ownsPort: boolean;
  certificate: Certificate | undefined;
  create(address: Address): Promise<Service>;
}

/** Runs one service, with `/healthz`, `/readyz` and `/metrics` at `address` from before NATS is reachable. */
export async function hostService(
  hosted: HostedService,
  address: Address,
  options: BrokerOptions,
  signal: AbortSignal,
): Promise<void> {
  const metrics = new Registry();
  let broker: Broker | undefined;
  const problems = (): string[] => {
    if (signal.aborted) return [STOPPING];
    // The gateway takes this port over once it is connected, so until then this server never reports it
    // ready.
    return broker && !hosted.ownsPort ? broker.problems : [NOT_CONNECTED];
  };

  const operations = new TaskGroup();
  const closeOperations = (): Promise<void> => {
    operations.stop();
    return operations.join();
  };
  const bound = await new Promise<Address>((onListening, reject) => {
    operations.spawn((serving) =>
      serveOperations({ problems, metrics }, address, onListening, serving, hosted.certificate),
    );
    operations.join().catch(reject);
  });
  try {
    const { name, run } = await hosted.create(bound);
    options.log.info({ service: name, address: formatAddress(bound) }, "listening");
    const service: Service = {
      name,
      async run(context, running): Promise<void> {
        broker = context.broker;
        if (hosted.ownsPort) await closeOperations();
        await run(context, running);
      },
    };
    const spans = await exportSpans(`weir-${name}`, (line) => options.log.warn({ service: name }, line));
    await runService(service, { ...options, metrics }, signal).finally(spans.close);
  } catch (error) {
    // Being stopped while waiting for NATS is no failure.
    if (!signal.aborted || error !== signal.reason) throw error;
  } finally {
    await closeOperations();
  }
}
