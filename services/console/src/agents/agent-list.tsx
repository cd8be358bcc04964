import type { AgentSummary } from "@weir/proto/weir/v1/hook";
import type { ReactNode } from "react";
import { hooks } from "../api/clients.ts";
import { PageHeader } from "../parts/layout.tsx";
import { PagedList } from "../parts/paged-list.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo } from "../shell/route.ts";
import { AgentPhase } from "./status.tsx";

const COLUMNS: Column<AgentSummary>[] = [
  { title: "Agent", cell: ({ id, name }) => <a href={pathTo("agents", id)}>{name}</a> },
  { title: "Phase", cell: (agent) => <AgentPhase agent={agent} /> },
  { title: "Activity", cell: ({ activity }) => activity || <span className="muted">–</span> },
  { title: "Hooks", numeric: true, cell: (agent) => agent.hooks.length },
  { title: "Started", cell: ({ startTime }) => <Time at={startTime} /> },
  { title: "Ended", cell: ({ endTime }) => <Time at={endTime} /> },
];

export function AgentList(): ReactNode {
  return (
    <>
      <PageHeader title="Agents">Supervised agents of the last week, most recently changed first.</PageHeader>
      <PagedList
        title="Agents"
        source="agents"
        read={async (page, _, signal) => {
          const { agents, nextPageToken } = await hooks.listAgents({ page }, { signal });
          return { items: agents, next: nextPageToken };
        }}
        searched={({ id, name, phase, activity }) => [id, name, phase, activity]}
        empty={
          <>
            No agent has registered. Start one with <code>weir agent run -f agent.yaml -- COMMAND</code>.
          </>
        }
      >
        {(agents) => <Table rows={agents} columns={COLUMNS} keyOf={({ id }) => id} />}
      </PagedList>
    </>
  );
}
