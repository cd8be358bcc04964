import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { StoryRun } from "@weir/proto/weir/v1/story_run";
import type { ReactNode } from "react";
import { storyRuns } from "../api/clients.ts";
import { durationOf } from "../parts/format.ts";
import { PageHeader } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo } from "../shell/route.ts";
import { Phase } from "./status.tsx";

const COLUMNS: Column<StoryRun>[] = [
  { title: "Run", cell: (run) => <a href={pathOf(run)}>{run.name?.name}</a> },
  { title: "Phase", cell: (run) => <Phase run={run} /> },
  { title: "Story", cell: (run) => run.story },
  { title: "Namespace", cell: (run) => run.name?.namespace },
  { title: "Started", cell: (run) => <Time at={run.startTime} /> },
  {
    title: "Lasted",
    cell: ({ startTime, endTime }) =>
      startTime && endTime && durationOf(timestampMs(endTime) - timestampMs(startTime)),
  },
  { title: "Reason", cell: (run) => <span className="muted">{run.reason}</span> },
];

export function StoryRunList(): ReactNode {
  return (
    <>
      <PageHeader title="Story runs">Live pipelines and those that have ended, newest first.</PageHeader>
      <PagedList
        title="Runs"
        source="story runs"
        read={async ({ token, size }, search, signal) => {
          const page = await storyRuns.listStoryRuns(
            { search, pageSize: size, pageToken: token },
            { signal },
          );
          return { items: page.runs, next: page.nextPageToken };
        }}
        empty={
          <>
            No Story has run yet. Store one with <code>weir apply story.yaml</code>, then start it with{" "}
            <code>weir run STORY</code>.
          </>
        }
      >
        {(runs) => <Table rows={runs} columns={COLUMNS} keyOf={(run) => run.uid} />}
      </PagedList>
    </>
  );
}

function pathOf({ name }: StoryRun): string {
  return pathTo("stories", name?.namespace || "default", name?.name ?? "");
}
