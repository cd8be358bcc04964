import type { LoggedSignal, Signal } from "@weir/proto/weir/v1/stream";
import type { ReactNode } from "react";
import { streams } from "../api/clients.ts";
import { Json } from "../parts/json.tsx";
import { Badge } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { Time } from "../parts/time.tsx";
import { describeFates, Fates } from "./fate.tsx";

export function Timeline({ stream, runId }: { stream: string; runId: string }): ReactNode {
  return (
    <PagedList
      title="Signals"
      source={`signals ${stream} ${runId}`}
      read={async (page, _, signal) => {
        const { signals, nextPageToken } = await streams.listSignals({ stream, runId, page }, { signal });
        return { items: signals, next: nextPageToken };
      }}
      searched={(logged) => [
        logged.signal?.type,
        logged.signal?.id,
        new TextDecoder().decode(logged.signal?.payloadJson),
        sourceOf(logged.signal, runId),
        ...describeFates(logged).map(({ text }) => text),
      ]}
      empty="The log holds no signal for this run."
    >
      {(signals) => (
        <ol className="timeline">
          {signals.map((logged) => (
            <Entry key={logged.signal?.sequence} logged={logged} runId={runId} />
          ))}
        </ol>
      )}
    </PagedList>
  );
}

function Entry({ logged, runId }: { logged: LoggedSignal; runId: string }): ReactNode {
  const { signal, redrivenTo } = logged;
  const source = sourceOf(signal, runId);
  return (
    <li>
      <span className="muted">
        <Time at={signal?.publishedAt} />
      </span>
      <div>
        <strong title={`id ${signal?.id}`}>{signal?.type}</strong>{" "}
        {redrivenTo && <Badge>redriven to {redrivenTo}</Badge>}
        {source && <small className="muted">{source}</small>}
      </div>
      <Json bytes={signal?.payloadJson} />
      <Fates logged={logged} />
    </li>
  );
}

function sourceOf(signal: Signal | undefined, runId: string): string | undefined {
  if (!signal?.sourceRunId) return undefined;
  const { sourceNamespace, sourceRunId, sourceStep } = signal;
  if (!sourceNamespace) return sourceRunId === runId ? undefined : `from run ${sourceRunId}`;
  return `from Story run ${sourceNamespace}/${sourceRunId}${sourceStep && `, step ${sourceStep}`}`;
}
