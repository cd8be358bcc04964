import { connect, headers, nuid } from "@nats-io/transport-node";
import { parseNatsUrl, subjects } from "@weir/broker";
import type { Lifetime } from "../lifetime.ts";
import type { Counters } from "./counters.ts";

/** Publishes as any NATS client would: with a publisher's password and an id, and waiting for JetStream's ack. */
export async function signalPublisher(lifetime: Lifetime, natsUrl: string): Promise<Counters["send"]> {
  const nats = await connect({ ...parseNatsUrl(natsUrl), noAsyncTraces: true });
  lifetime.atEnd(() => nats.close());
  return async (run, item) => {
    const head = headers();
    head.set("Nats-Msg-Id", nuid.next());
    const options = { headers: head, timeout: 30_000 };
    const ack = await nats.request(subjects.signal("bench", run, "add"), JSON.stringify(item), options);
    if (!ack.json<{ seq?: number }>().seq) throw new Error(`the broker refused a signal: ${ack.string()}`);
  };
}
