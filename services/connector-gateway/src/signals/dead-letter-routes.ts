import { randomUUID } from "node:crypto";
import type { ConnectRouter } from "@connectrpc/connect";
import { type Broker, call, checkName, SignalLog } from "@weir/broker";
import { DeadLetterService } from "@weir/proto/weir/v1/dead_letter";
import { onBehalfOf } from "../gateway.ts";
import { useBroker } from "./use-broker.ts";

/** Each body may be a megabyte, and one answer holds them all. */
const MAX_PAGE_SIZE = 32;

export function addDeadLetterRoutes(router: ConnectRouter, broker: Broker): void {
  const { method } = DeadLetterService;
  const log = new SignalLog(broker);
  router.service(DeadLetterService, {
    async listDeadLetters({ stream, runId, page }, context) {
      if (stream) checkName("stream", stream);
      if (runId) checkName("run id", runId);
      const query = {
        stream,
        runId,
        page: { token: page?.token, size: Math.min(page?.size || MAX_PAGE_SIZE, MAX_PAGE_SIZE) },
      };
      const found = await call(broker, method.listDeadLetters, query, onBehalfOf(context));
      const letters = found.letters.map(async ({ letter }) => {
        const sequence = Number(letter?.sequence ?? 0);
        const message = sequence > 0 ? await useBroker(broker, () => log.message(sequence)) : undefined;
        return { letter, body: message?.data };
      });
      return { letters: await Promise.all(letters), nextPageToken: found.nextPageToken };
    },
    redriveDeadLetter: (request, context) =>
      call(broker, method.redriveDeadLetter, checkedRequest(request), onBehalfOf(context)),
    discardDeadLetter: (request, context) =>
      call(broker, method.discardDeadLetter, checkedRequest(request), onBehalfOf(context)),
  });
}

function checkedRequest({ id, requestId }: { id: string; requestId: string }): {
  id: string;
  requestId: string;
} {
  checkName("dead letter's id", id);
  if (requestId) checkName("request id", requestId);
  return { id, requestId: requestId || randomUUID() };
}
