import type { ConnectRouter } from "@connectrpc/connect";
import { type Broker, call, checkName, SHARD_COUNT } from "@weir/broker";
import { CheckpointService } from "@weir/proto/weir/v1/checkpoint";
import { StreamCatalogService } from "@weir/proto/weir/v1/stream_catalog";
import { onBehalfOf } from "../gateway.ts";

export function addCatalogRoutes(router: ConnectRouter, broker: Broker): void {
  const { method } = StreamCatalogService;
  router.service(StreamCatalogService, {
    listStreams: (request, context) => call(broker, method.listStreams, request, onBehalfOf(context)),
    listStreamRuns(request, context) {
      if (request.stream) checkName("stream", request.stream);
      return call(broker, method.listStreamRuns, request, onBehalfOf(context));
    },
    async removeStep(request, context) {
      checkName("stream", request.stream);
      checkName("step name", request.name);
      await call(broker, method.removeStep, request, onBehalfOf(context));
      const endInShard = async (shard: number): Promise<void> => {
        const query = { stream: request.stream, pageToken: "" };
        do {
          const done = await call(
            broker,
            CheckpointService.method.endRemovedSteps,
            query,
            onBehalfOf(context, shard),
          );
          query.pageToken = done.nextPageToken;
        } while (query.pageToken);
      };
      await Promise.all(Array.from({ length: SHARD_COUNT }, (_, shard) => endInShard(shard)));
      return {};
    },
  });
}
