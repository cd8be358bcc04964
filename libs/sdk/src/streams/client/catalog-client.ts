import { StreamCatalogService } from "@weir/proto/weir/v1/stream_catalog";
import type { Connection } from "../../connection.ts";
import type { Page, PageOptions } from "../../paging/page.ts";
import { readPage } from "../../paging/read-page.ts";
import type { ListStreamRunsOptions, StreamSummary } from "./catalog.ts";
import { summaryOf, wireRunStatus } from "./run-state.ts";
import type { StreamRunSummary } from "./stream-run.ts";

export function listStreams(connection: Connection, options: PageOptions): Promise<Page<StreamSummary>> {
  return readPage(connection, options, async (page, call) => {
    const { streams, nextPageToken } = await connection
      .client(StreamCatalogService)
      .listStreams({ page }, call);
    const items = streams.map(({ name, steps }) => ({
      name,
      steps: steps.map((step) => ({ name: step.name, signals: step.signalTypes })),
    }));
    return { items, nextPageToken };
  });
}

export function listStreamRuns(
  connection: Connection,
  options: ListStreamRunsOptions,
): Promise<Page<StreamRunSummary>> {
  return readPage(connection, options, async (page, call) => {
    const request = { stream: options.stream, status: options.status && wireRunStatus(options.status), page };
    const { runs, nextPageToken } = await connection
      .client(StreamCatalogService)
      .listStreamRuns(request, call);
    return { items: runs.map(({ stream, runId, run }) => summaryOf(stream, runId, run)), nextPageToken };
  });
}

export async function removeStep(connection: Connection, stream: string, name: string): Promise<void> {
  await connection.request((call) =>
    connection.client(StreamCatalogService).removeStep({ stream, name }, call),
  );
}
