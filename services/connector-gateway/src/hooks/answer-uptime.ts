import { type Broker, subjects } from "@weir/broker";
import { untilAborted } from "@weir/tasks";

/**
 * Until `signal` aborts, tells the executor how long this gateway has been connected to the broker. The
 * executor counts an agent's silence only for that long, since before then the agent may have had no gateway
 * to call.
 */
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
