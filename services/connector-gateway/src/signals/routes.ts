import type { ConnectRouter } from "@connectrpc/connect";
import { call, shardOf } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { StreamService } from "@weir/proto/weir/v1/stream";
import { WorkerService } from "@weir/proto/weir/v1/worker";
import { type Gateway, onBehalfOf } from "../gateway.ts";
import { addCatalogRoutes } from "./catalog-routes.ts";
import { invalid, runNameOf } from "./check-requests.ts";
import { addDeadLetterRoutes } from "./dead-letter-routes.ts";
import { listSignals } from "./list-signals.ts";
import { awaitRun, getRun, watchRun } from "./read-run.ts";
import { cancelSignal, emit, start } from "./send-signals.ts";
import { serveWorker } from "./workers/serve-worker.ts";

/**
 * The reason is copied to each step of the run, and must fit in the space that the run's record keeps free
 * for it.
 */
const MAX_REASON_BYTES = 256;

/** Signals, stream runs, workers and dead letters. */
export function addSignalRoutes(router: ConnectRouter, gateway: Gateway): void {
  const { broker } = gateway;
  router.service(StreamService, {
    startStream: (request, context) => start(broker, request, context),
    emit: (request, context) => emit(broker, request, context),
    cancelSignal: (request) => cancelSignal(broker, request),
    listSignals: (request, context) => listSignals(broker, request, context),
    getStreamRun: (request, context) => getRun(broker, request, context),
    awaitStreamRun: (request, context) => awaitRun(broker, request, context),
    watchStreamRun: (request, context) => watchRun(gateway, request, context),
    async cancelStreamRun(request, context) {
      const name = runNameOf(request);
      const bytes = Buffer.byteLength(request.reason);
      if (bytes > MAX_REASON_BYTES)
        throw invalid(`the reason is ${bytes} bytes, and the limit is ${MAX_REASON_BYTES}`);
      const options = onBehalfOf(context, shardOf(name.stream, name.runId));
      await call(broker, CheckpointService.method.cancelRun, { ...name, reason: request.reason }, options);
      return {};
    },
  });
  router.service(WorkerService, { work: (requests, context) => serveWorker(gateway, requests, context) });
  addCatalogRoutes(router, broker);
  addDeadLetterRoutes(router, broker);
}
