import { StepStatus, StreamRunStatus } from "@weir/proto/weir/v1/stream";
import type { StreamRunSummary } from "@weir/proto/weir/v1/stream_catalog";
import { type ReactNode, useState } from "react";
import { catalog } from "../api/clients.ts";
import { wordsOf } from "../parts/format.ts";
import { PageHeader } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo } from "../shell/route.ts";
import { useStreams } from "./definitions.ts";
import { RunBadge } from "./status.tsx";

const COLUMNS: Column<StreamRunSummary>[] = [
  { title: "Run", cell: (run) => <a href={pathOf(run)}>{run.runId}</a> },
  { title: "Status", cell: ({ run }) => <RunBadge status={run?.status} /> },
  { title: "Stream", cell: ({ stream }) => stream },
  {
    title: "Steps",
    cell: ({ run }) =>
      run?.steps.map(({ name, state }) => `${name}: ${wordsOf(StepStatus[state?.status ?? 0])}`).join(", ") ||
      "waits for a worker",
  },
  { title: "Started", cell: ({ run }) => <Time at={run?.createdAt} /> },
  { title: "Changed", cell: ({ run }) => <Time at={run?.updatedAt} /> },
];

export function StreamRunList(): ReactNode {
  const [stream, setStream] = useState("");
  const [status, setStatus] = useState(StreamRunStatus.UNSPECIFIED);
  const known = useStreams();
  const filters = (
    <>
      <select aria-label="Stream" value={stream} onChange={(event) => setStream(event.target.value)}>
        <option value="">Every stream</option>
        {known.map(({ name }) => (
          <option key={name}>{name}</option>
        ))}
      </select>
      <select aria-label="Status" value={status} onChange={(event) => setStatus(Number(event.target.value))}>
        <option value={StreamRunStatus.UNSPECIFIED}>Any status</option>
        <option value={StreamRunStatus.RUNNING}>Running</option>
        <option value={StreamRunStatus.SUSPENDED}>Suspended</option>
        <option value={StreamRunStatus.COMPLETED}>Completed</option>
      </select>
    </>
  );
  const none = (
    <>
      No stream has a run yet. The first signal starts one: <code>weir signal STREAM RUN TYPE</code>.
    </>
  );
  return (
    <>
      <PageHeader title="Stream runs">
        Durable steps that wake on signals, least recently changed first.
      </PageHeader>
      <PagedList
        title="Runs"
        source={`stream runs ${stream} ${status}`}
        read={async (page, _, signal) => {
          const { runs, nextPageToken } = await catalog.listStreamRuns({ stream, status, page }, { signal });
          return { items: runs, next: nextPageToken };
        }}
        searched={(run) => [run.stream, run.runId]}
        keyOf={pathOf}
        filters={filters}
        empty={stream || status ? "No run fits these filters." : none}
      >
        {(runs) => <Table rows={runs} columns={COLUMNS} keyOf={pathOf} />}
      </PagedList>
    </>
  );
}

function pathOf({ stream, runId }: StreamRunSummary): string {
  return pathTo("streams", stream, runId);
}
