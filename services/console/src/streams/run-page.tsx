import { useQuery } from "@tanstack/react-query";
import { StepStatus, type StreamRunStep } from "@weir/proto/weir/v1/stream";
import type { ReactNode } from "react";
import { HookLog } from "../agents/hook-log.tsx";
import { streams } from "../api/clients.ts";
import { DeadLetters } from "../failures/dead-letters.tsx";
import { Json } from "../parts/json.tsx";
import { Card, Empty, PageHeader } from "../parts/layout.tsx";
import { Loaded } from "../parts/problem.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { ResumeForm } from "./resume-form.tsx";
import { RunBadge, StepBadge } from "./status.tsx";
import { Timeline } from "./timeline.tsx";

const COLUMNS: Column<StreamRunStep>[] = [
  { title: "Step", cell: ({ name }) => name },
  { title: "State", cell: ({ state }) => <StepBadge status={state?.status} /> },
  { title: "Reason", cell: ({ state }) => state?.reason || <span className="muted">–</span> },
  { title: "Checkpoint", cell: ({ checkpointJson }) => <Json bytes={checkpointJson} /> },
  { title: "Result", cell: ({ resultJson }) => <Json bytes={resultJson} /> },
];

export function StreamRunPage({ stream, runId }: { stream: string; runId: string }): ReactNode {
  const query = useQuery({
    queryKey: ["stream run", stream, runId],
    queryFn: ({ signal }) => streams.getStreamRun({ stream, runId, withCheckpoints: true }, { signal }),
  });
  const run = query.data?.run;
  const steps = run?.steps ?? [];
  return (
    <>
      <PageHeader title={runId} badge={run && <RunBadge status={run.status} />}>
        Stream {stream}
        {run?.namespace && ` · namespace ${run.namespace}`}
        {run?.createdAt && (
          <>
            {" "}
            · started <Time at={run.createdAt} /> · changed <Time at={run.updatedAt} />
          </>
        )}
      </PageHeader>
      <Loaded query={query}>
        {() => (
          <>
            {!run?.createdAt && (
              <p className="callout warn">
                No step of this run has had a turn. Its signals wait until a worker serves the stream, with{" "}
                <code>weir.serve</code>.
              </p>
            )}
            <Card title="Steps">
              {steps.length > 0 ? (
                <Table rows={steps} columns={COLUMNS} keyOf={({ name }) => name} />
              ) : (
                <Empty>No worker has registered a step for this stream. Check the stream's name.</Empty>
              )}
            </Card>
            {steps
              .filter(({ state }) => state?.status === StepStatus.SUSPENDED)
              .map((step) => (
                <Card key={step.name} title={`Resume ${step.name}`}>
                  <div className="padded">
                    <ResumeForm stream={stream} runId={runId} step={step} />
                  </div>
                </Card>
              ))}
            <Timeline stream={stream} runId={runId} />
            <DeadLetters stream={stream} runId={runId} />
            <HookLog
              title="Lifecycle hooks"
              owner={{ case: "stream", value: { name: stream } }}
              run={runId}
            />
          </>
        )}
      </Loaded>
    </>
  );
}
