import { create } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { type Broker, publishEvent } from "@weir/broker";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { startBroker } from "../../launcher/broker.ts";
import { connectBroker } from "../../launcher/services.ts";
import type { Lifetime } from "../lifetime.ts";
import { type Layout, startWeir } from "../weir-server.ts";
import { type Call, type Enqueue, idOf } from "./call.ts";

/** Events go to the hook executor as the checkpoint store publishes them. */
export async function weirHooks(lifetime: Lifetime, layout: Layout, url: string): Promise<Enqueue> {
  const server = await lifetime.keep(startWeir(layout));
  const { broker } = await lifetime.keep(connectBroker(server.broker));
  const action = { type: "webhook", url, body: '{"run": "${RUN_ID}", "number": ${RESULTS}}' };
  const stream = {
    apiVersion: "weir.dev/v1alpha1",
    kind: "Stream",
    metadata: { name: "bench" },
    spec: { lifecycle_hooks: [{ name: "post", on: ["stream.completed"], action, on_error: "retry" }] },
  };
  await server.client.apply({ name: "stream.json", content: JSON.stringify(stream) });
  return (call) => publish(broker, call);
}

/** The limit: the same events are stored, and nothing handles them. */
export async function eventsAlone(lifetime: Lifetime): Promise<Enqueue> {
  const { broker } = await lifetime.keep(connectBroker(await lifetime.keep(startBroker())));
  return (call) => publish(broker, call);
}

function publish(broker: Broker, call: Call): Promise<void> {
  return publishEvent(
    broker,
    create(LifecycleEventSchema, {
      id: idOf(call),
      type: "stream.completed",
      time: timestampNow(),
      owner: { case: "stream", value: { name: "bench" } },
      run: call.run,
      variables: { RESULTS: String(call.number) },
    }),
  );
}
