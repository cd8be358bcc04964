import type { ReactNode } from "react";
import { streams } from "../api/clients.ts";
import { Json } from "../parts/json.tsx";
import { Badge } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { Time } from "../parts/time.tsx";

export function Timeline({ stream, runId }: { stream: string; runId: string }): ReactNode {
  return (
    <PagedList
      title="Signals"
      source={`signals ${stream} ${runId}`}
      read={async (page, _, signal) => {
        const { signals, nextPageToken } = await streams.listSignals({ stream, runId, page }, { signal });
        return { items: signals, next: nextPageToken };
      }}
      searched={({ signal }) => [signal?.type, signal?.id, new TextDecoder().decode(signal?.payloadJson)]}
      empty="The log holds no signal for this run."
    >
      {(signals) => (
        <ol className="timeline">
          {signals.map(({ signal, redrivenTo }) => (
            <li key={signal?.sequence}>
              <span className="muted">
                <Time at={signal?.publishedAt} />
              </span>
              <div>
                <strong title={`id ${signal?.id}`}>{signal?.type}</strong>{" "}
                {redrivenTo && <Badge>redriven to {redrivenTo}</Badge>}
                {signal?.sourceRunId && signal.sourceRunId !== runId && (
                  <small className="muted">from run {signal.sourceRunId}</small>
                )}
              </div>
              <Json bytes={signal?.payloadJson} />
            </li>
          ))}
        </ol>
      )}
    </PagedList>
  );
}
