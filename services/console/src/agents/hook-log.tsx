import type { MessageInitShape } from "@bufbuild/protobuf";
import type { ListedExecution, ListHookExecutionsRequestSchema } from "@weir/proto/weir/v1/hook";
import { HookState } from "@weir/proto/weir/v1/hook_history";
import type { LifecycleEvent } from "@weir/proto/weir/v1/lifecycle_event";
import type { ReactNode } from "react";
import { hooks, NO_TIMEOUT } from "../api/clients.ts";
import { Action } from "../parts/action.tsx";
import { durationOf, wordsOf } from "../parts/format.ts";
import { Badge, type Tone } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo } from "../shell/route.ts";

const TONES: Partial<Record<HookState, Tone>> = {
  [HookState.RETRYING]: "warn",
  [HookState.SUCCEEDED]: "good",
  [HookState.FAILED]: "bad",
};

const COLUMNS: Column<ListedExecution>[] = [
  { title: "Time", cell: ({ event }) => <Time at={event?.time} /> },
  { title: "Hook", cell: ({ execution }) => execution?.hook },
  { title: "Event", cell: ({ event }) => event?.type },
  { title: "Of", cell: ({ event }) => <a href={ownerOf(event)?.path}>{ownerOf(event)?.name}</a> },
  { title: "Status", cell: statusOf },
  {
    title: "Duration",
    numeric: true,
    cell: ({ execution }) => {
      const last = execution?.tries.at(-1);
      return last ? durationOf(last.durationMs) : "–";
    },
  },
  { title: "Attempts", cell: attemptsOf },
  {
    title: "Action",
    cell: ({ ref, redrivable }) => redrivable && <Action label="Redrive" act={(id) => redrive(ref, id)} />,
  },
];

interface Props {
  title: string;
  owner?: MessageInitShape<typeof ListHookExecutionsRequestSchema>["owner"];
  run?: string;
  failedOnly?: boolean;
}

export function HookLog({ title, owner, run, failedOnly }: Props): ReactNode {
  const none = (
    <>
      No hook has run. Hooks are declared under <code>lifecycle_hooks</code> in an agent, Story or Stream
      file.
    </>
  );
  return (
    <PagedList
      title={title}
      source={JSON.stringify(["hook log", owner, run, failedOnly])}
      read={async (page, _, signal) => {
        const answer = await hooks.listHookExecutions({ owner, run, failedOnly, page }, { signal });
        return { items: answer.executions, next: answer.nextPageToken };
      }}
      searched={({ event, execution }) => [
        execution?.hook,
        event?.type,
        ownerOf(event)?.name,
        wordsOf(HookState[execution?.state ?? 0]),
      ]}
      empty={failedOnly ? "No hook has failed in the last week." : none}
    >
      {(executions) => <Table rows={executions} columns={COLUMNS} keyOf={({ ref }) => ref} />}
    </PagedList>
  );
}

function ownerOf(event: LifecycleEvent | undefined): { name: string; path: string } | undefined {
  switch (event?.owner.case) {
    case "agent":
      return { name: event.owner.value.name, path: pathTo("agents", event.owner.value.id) };
    case "story":
      return { name: event.run, path: pathTo("stories", event.owner.value.namespace, event.run) };
    case "stream":
      return { name: event.run, path: pathTo("streams", event.owner.value.name, event.run) };
    default:
      return undefined;
  }
}

function statusOf({ execution }: ListedExecution): ReactNode {
  if (!execution) return null;
  const { state, skipReason, tries, retryTime } = execution;
  const last = tries.at(-1);
  return (
    <>
      <Badge tone={TONES[state]}>{wordsOf(HookState[state])}</Badge>
      <small className="muted">
        {skipReason || last?.cause || (last?.httpStatus ? `HTTP ${last.httpStatus}` : "")}
        {state === HookState.RETRYING && (
          <>
            ; again at <Time at={retryTime} />
          </>
        )}
      </small>
    </>
  );
}

function attemptsOf({ execution }: ListedExecution): ReactNode {
  const tries = execution?.tries ?? [];
  if (tries.length < 2) return tries.length;
  return (
    <details>
      <summary>{tries.length}</summary>
      {tries.map(({ startTime, durationMs, cause, redriveId }) => (
        <small key={`${startTime?.seconds} ${startTime?.nanos}`}>
          <Time at={startTime} />, {durationOf(durationMs)}: {cause || "succeeded"}
          {redriveId && " (redrive)"}
        </small>
      ))}
    </details>
  );
}

async function redrive(ref: string, requestId: string): Promise<string> {
  const execution = (await hooks.redriveHook({ ref, requestId }, NO_TIMEOUT)).execution?.execution;
  const cause = execution?.tries.at(-1)?.cause;
  return cause ? `Hook ${execution?.hook} failed again: ${cause}` : `Hook ${execution?.hook} was delivered.`;
}
