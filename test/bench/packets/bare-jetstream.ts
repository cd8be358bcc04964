import { append, follow, streams, subjects } from "@weir/broker";
import { Notifier, together } from "@weir/tasks";
import { startBroker } from "../../launcher/broker.ts";
import { connectBroker } from "../../launcher/services.ts";
import { using } from "../benchmark.ts";

const BODY_BYTES = 640;
const IN_FLIGHT = 2_000;

/** Bodies a second that one client publishes to a synced stream and reads back, `perMessage` of them to a message. */
export function bareJetStream(perMessage: number, durationMs: number): Promise<number> {
  return using(startBroker(), (server) =>
    using(connectBroker(server), async ({ broker }) => {
      const filter = subjects.ingress("disk", 0);
      const body = new Uint8Array(BODY_BYTES * perMessage);
      const changed = new Notifier();
      const writes: Promise<number>[] = [];
      let read = 0;
      const start = performance.now();
      const publish = async (signal: AbortSignal): Promise<void> => {
        const room = (): boolean => (writes.length - read) * perMessage < IN_FLIGHT;
        while (performance.now() - start < durationMs && (await changed.until(room, signal)))
          writes.push(append(broker, filter, body));
        await Promise.all(writes);
        await changed.until(() => read === writes.length, signal);
      };
      const consume = async (signal: AbortSignal): Promise<void> => {
        for await (const group of follow(broker, { stream: streams.ingress.disk, filter }, signal)) {
          for (const { sequence } of group)
            if (sequence !== ++read) throw new Error(`message ${read} is missing`);
          changed.notify();
        }
      };
      await together(AbortSignal.timeout(60_000), [publish, consume]);
      return (read * perMessage * 1_000) / (performance.now() - start);
    }),
  );
}
