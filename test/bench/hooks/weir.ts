import { create } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { publishEvent } from "@weir/broker";
import { LifecycleEventSchema } from "@weir/proto/weir/v1/lifecycle_event";
import { connectBroker } from "../../launcher/services.ts";
import type { Lifetime } from "../lifetime.ts";
import { type Layout, startWeir } from "../weir-server.ts";
import { type Enqueue, idOf } from "./call.ts";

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
  return (call) =>
    publishEvent(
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
