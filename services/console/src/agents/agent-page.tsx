import { useQuery } from "@tanstack/react-query";
import { type AgentSummary, type ConfiguredHook, LeaseState } from "@weir/proto/weir/v1/hook";
import type { ReactNode } from "react";
import { hooks } from "../api/clients.ts";
import { durationOf } from "../parts/format.ts";
import { Card, Empty, PageHeader } from "../parts/layout.tsx";
import { Loaded } from "../parts/problem.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Time } from "../parts/time.tsx";
import { HookLog } from "./hook-log.tsx";
import { AgentPhase } from "./status.tsx";

const COLUMNS: Column<ConfiguredHook>[] = [
  { title: "Hook", cell: ({ name }) => name },
  { title: "On", cell: ({ on }) => on.join(", ") },
  { title: "Action", cell: ({ action, blocking }) => (blocking ? `${action}, blocking` : action) },
  { title: "Runs in", cell: ({ inAgent }) => (inAgent ? "agent" : "executor") },
  { title: "On error", cell: ({ onError }) => onError },
  { title: "Timeout", numeric: true, cell: ({ timeoutMs }) => durationOf(timeoutMs) },
  { title: "Debounce", numeric: true, cell: ({ debounceMs }) => (debounceMs ? durationOf(debounceMs) : "–") },
];

export function AgentPage({ agent: idOrName }: { agent: string }): ReactNode {
  const query = useQuery({
    queryKey: ["agent", idOrName],
    queryFn: ({ signal }) => hooks.getAgent({ agent: idOrName }, { signal }),
  });
  const agent = query.data?.agent;
  return (
    <>
      <PageHeader title={agent?.name ?? idOrName} badge={agent && <AgentPhase agent={agent} />}>
        {agent ? <Facts agent={agent} /> : "Agent"}
      </PageHeader>
      <Loaded query={query}>{() => agent && <Details agent={agent} />}</Loaded>
    </>
  );
}

function Facts({ agent: { id, activity, startTime, endTime } }: { agent: AgentSummary }): ReactNode {
  return (
    <>
      Agent {id} · {activity ? `activity ${activity}` : "no activity reported"} · started{" "}
      <Time at={startTime} />
      {endTime && (
        <>
          {" "}
          · ended <Time at={endTime} />
        </>
      )}
    </>
  );
}

function Details({ agent }: { agent: AgentSummary }): ReactNode {
  return (
    <>
      {agent.lease === LeaseState.LOST && (
        <p className="callout bad">
          The agent was silent for {durationOf(agent.leaseMs)} and lost its lease. It was killed, or could not
          reach Weir.
        </p>
      )}
      <Card title="Hooks">
        {agent.hooks.length > 0 ? (
          <Table rows={agent.hooks} columns={COLUMNS} keyOf={({ name }) => name} />
        ) : (
          <Empty>
            The agent's file has no <code>lifecycle_hooks</code>.
          </Empty>
        )}
      </Card>
      <HookLog title="Executions" owner={{ case: "agentId", value: agent.id }} />
    </>
  );
}
