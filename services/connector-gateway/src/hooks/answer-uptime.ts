import { type Broker, subjects } from "@weir/broker";
import { untilAborted } from "@weir/tasks";

/** Lets the executor tell a silent agent from one that had no gateway to call, until `signal` aborts. */
export function answerUptime(broker: Broker, signal: AbortSignal): Promise<void> {
  return broker.whileUp(signal, async (up) => {
    const since = performance.now();
    const subscription = broker.nats.subscribe(subjects.gatewayUptime, {
      queue: "weir",
      callback: (error, question) => void (error || question.respond(String(performance.now() - since))),
    });
    await untilAborted(up);
    subscription.unsubscribe();
  });
}
