import type { StepRun, StoryRun } from "@weir/proto/weir/v1/story_run";
import type { ReactNode } from "react";
import { countOf, sizeOf } from "../parts/format.ts";
import { Badge, Card } from "../parts/layout.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { connectionOf } from "./status.tsx";
import { backlogName } from "./traffic.ts";

export function StepTable({ run, linkTo }: { run: StoryRun; linkTo(step: string): string }): ReactNode {
  const columns: Column<StepRun>[] = [
    { title: "Step", cell: ({ id }) => <a href={linkTo(id)}>{id}</a> },
    {
      title: "Connection",
      cell: (step) => <Badge tone={connectionOf(step, run).tone}>{connectionOf(step, run).text}</Badge>,
    },
    {
      title: "Routed to it",
      numeric: true,
      cell: ({ routed }) => countOf(Object.values(routed).reduce((sum, count) => sum + count, 0n)),
    },
    { title: "Filtered", numeric: true, cell: ({ filtered }) => countOf(filtered) },
    { title: "Sent", numeric: true, cell: ({ sent }) => countOf(sent) },
    { title: "Backlog", cell: backlogOf },
    { title: "Dropped", cell: dropsOf },
  ];
  return (
    <Card title="Steps">
      <Table rows={run.steps} columns={columns} keyOf={({ id }) => id} />
    </Card>
  );
}

function backlogOf(step: StepRun): ReactNode {
  if (step.bufferedMessages === 0n && !step.held) return <span className="muted">none</span>;
  return `${countOf(step.bufferedMessages)} ${backlogName(step)} (${sizeOf(Number(step.bufferedBytes))})`;
}

function dropsOf({ drops }: StepRun): ReactNode {
  if (drops.length === 0) return <span className="muted">none</span>;
  return drops.map(({ reason, count, cause }) => (
    <div key={reason}>
      <span className="bad-text">{countOf(count)}</span> <code>{reason}</code>
      {cause && <small className="muted">{cause}</small>}
    </div>
  ));
}
