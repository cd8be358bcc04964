import type { ListedDeadLetter } from "@weir/proto/weir/v1/dead_letter";
import { DeadLetterCause } from "@weir/proto/weir/v1/dispatch";
import type { ReactNode } from "react";
import { deadLetters } from "../api/clients.ts";
import { Action } from "../parts/action.tsx";
import { wordsOf } from "../parts/format.ts";
import { Json } from "../parts/json.tsx";
import { Badge } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo } from "../shell/route.ts";

const COLUMNS: Column<ListedDeadLetter>[] = [
  { title: "Time", cell: ({ letter }) => <Time at={letter?.time} /> },
  {
    title: "Run",
    cell: ({ letter }) =>
      letter?.stream && (
        <>
          <a href={pathTo("streams", letter.stream, letter.runId)}>{letter.runId}</a>
          <small className="muted">{[letter.stream, letter.step].filter(Boolean).join(" · ")}</small>
        </>
      ),
  },
  {
    title: "Signal",
    cell: ({ letter, body }) => (
      <>
        <div>
          {letter?.send ? `packet for ${letter.send.step}` : letter?.signalType || (!body && "first start")}
        </div>
        {body && <Json bytes={body} />}
      </>
    ),
  },
  {
    title: "Cause",
    cell: ({ letter }) => (
      <>
        <Badge tone="bad">{wordsOf(DeadLetterCause[letter?.cause ?? 0])}</Badge>
        <small>{letter?.errorMessage}</small>
        {letter?.errorStack && (
          <details>
            <summary>Stack</summary>
            <pre>{letter.errorStack}</pre>
          </details>
        )}
      </>
    ),
  },
  { title: "Attempts", numeric: true, cell: ({ letter }) => letter?.attempts },
  { title: "Actions", cell: actionsOf },
];

/** Everybody's, unless a run is named. */
export function DeadLetters({ stream, runId }: { stream?: string; runId?: string }): ReactNode {
  return (
    <PagedList
      title="Dead letters"
      source={JSON.stringify(["dead letters", stream, runId])}
      read={async (page, _, signal) => {
        const { letters, nextPageToken } = await deadLetters.listDeadLetters(
          { stream, runId, page },
          { signal },
        );
        return { items: letters, next: nextPageToken };
      }}
      searched={({ letter }) => [
        letter?.stream,
        letter?.runId,
        letter?.step,
        letter?.signalType,
        letter?.errorMessage,
      ]}
      empty="No dead letters. A signal lands here when its payload is invalid, or its step keeps failing."
    >
      {(letters) => <Table rows={letters} columns={COLUMNS} keyOf={({ letter }) => letter?.id ?? ""} />}
    </PagedList>
  );
}

function actionsOf({ letter }: ListedDeadLetter): ReactNode {
  if (!letter) return null;
  const { id, step } = letter;
  const redrive = async (requestId: string): Promise<string> => {
    await deadLetters.redriveDeadLetter({ id, requestId });
    return "Redriven. If it fails again, it comes back as a new dead letter.";
  };
  const discard = async (requestId: string): Promise<string> => {
    await deadLetters.discardDeadLetter({ id, requestId });
    return "Discarded the dead letter.";
  };
  return (
    <div className="actions">
      {step && <Action label="Redrive" act={redrive} />}
      <Action label="Discard" question="Discard this dead letter for good?" act={discard} />
    </div>
  );
}
