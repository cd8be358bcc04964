import { timestampMs } from "@bufbuild/protobuf/wkt";
import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { streams } from "../api/clients.ts";
import { Json } from "../parts/json.tsx";
import { PageHeader } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo } from "../shell/route.ts";
import { ResumeForm } from "./resume-form.tsx";
import { readSuspended, type Suspended } from "./suspended.ts";

export function Inbox(): ReactNode {
  return (
    <>
      <PageHeader title="Inbox">
        Every suspended step. Send one of its resume signals to let it go on.
      </PageHeader>
      <PagedList
        title="Suspended steps"
        source="inbox"
        read={(page, _, signal) => readSuspended(page, signal)}
        searched={({ stream, runId, step }) => [stream, runId, step.name, step.state?.reason]}
        keyOf={({ stream, runId, step }) => pathTo(stream, runId, step.name)}
        empty={
          <>
            Nothing waits for you. A step appears here when it calls <code>ctx.suspend</code>.
          </>
        }
      >
        {(items) =>
          items.map((item) => <Entry key={pathTo(item.stream, item.runId, item.step.name)} {...item} />)
        }
      </PagedList>
    </>
  );
}

function Entry({ stream, runId, run, step }: Suspended): ReactNode {
  // A listing leaves out the checkpoint, which is what a person decides on.
  const { data } = useQuery({
    queryKey: ["checkpoints", stream, runId, run.updatedAt && timestampMs(run.updatedAt)],
    refetchInterval: false,
    queryFn: ({ signal }) => streams.getStreamRun({ stream, runId, withCheckpoints: true }, { signal }),
  });
  const checkpoint = data?.run?.steps.find(({ name }) => name === step.name)?.checkpointJson;
  return (
    <article className="suspended" aria-label={`${step.name} of ${runId}`}>
      <div>
        <h3>{step.state?.reason || "Suspended"}</h3>
        <p className="muted">
          <a href={pathTo("streams", stream, runId)}>{runId}</a> · step {step.name} of {stream} ·{" "}
          <Time at={run.updatedAt} />
        </p>
        {checkpoint && <Json bytes={checkpoint} />}
      </div>
      <ResumeForm stream={stream} runId={runId} step={step} />
    </article>
  );
}
