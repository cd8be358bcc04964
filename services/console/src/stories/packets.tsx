import type { StoryRun } from "@weir/proto/weir/v1/story_run";
import { type ReactNode, useState } from "react";
import { countOf, sizeOf } from "../parts/format.ts";
import { Json } from "../parts/json.tsx";
import { Card, Empty } from "../parts/layout.tsx";
import { Problem } from "../parts/problem.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { type SampledPacket, useTail } from "./tail.ts";

const COLUMNS: Column<SampledPacket>[] = [
  { title: "Time", cell: ({ time }) => <time>{time}</time> },
  { title: "From", cell: ({ step }) => step },
  { title: "Kind", cell: ({ kind }) => kind },
  { title: "Size", numeric: true, cell: ({ size }) => sizeOf(size) },
  { title: "Payload", cell: ({ payload }) => <Json bytes={payload} /> },
  { title: "Metadata", cell: ({ metadata }) => <Json bytes={metadata} /> },
];

export function Packets({ run, step }: { run: StoryRun; step: string }): ReactNode {
  const [paused, setPaused] = useState(false);
  const { namespace = "", name = "" } = run.name ?? {};
  const active = !paused && !run.endTime;
  const { packets, skipped, listening, error } = useTail(namespace, name, step, active);

  const silence = (): string => {
    if (run.endTime) return "The run has ended, and packets can only be watched live.";
    if (paused) return "Paused.";
    return listening ? "Listening. No packet has come from or for this step yet." : "Connecting…";
  };
  const tools = !run.endTime && (
    <>
      <span className="muted">A live sample{skipped > 0 && `; ${countOf(skipped)} left out`}</span>
      <button type="button" onClick={() => setPaused(!paused)}>
        {paused ? "Resume" : "Pause"}
      </button>
    </>
  );
  return (
    <Card title={`Packets of ${step}`} tools={tools}>
      {active && error !== undefined && <Problem error={error} />}
      {packets.length === 0 ? (
        <Empty>{silence()}</Empty>
      ) : (
        <div className="packets">
          <Table rows={packets} columns={COLUMNS} keyOf={({ number }) => String(number)} />
        </div>
      )}
    </Card>
  );
}
