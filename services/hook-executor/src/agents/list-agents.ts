import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, buckets, checkName, parsePage, type Route, route } from "@weir/broker";
import { AgentRecordSchema } from "@weir/proto/weir/v1/agent_record";
import { type AgentSummary, AgentSummarySchema, HookService } from "@weir/proto/weir/v1/hook";
import { newestFirst } from "../history/newest-first.ts";
import { AgentStore } from "./agent-store.ts";
import { displayedSummary } from "./record-transitions.ts";

/** Lists agents, and finds one by id or name. These read only the stored records, so any replica can answer. */
export function listAgentsRoutes(broker: Broker, signal: AbortSignal): Route[] {
  const store = new AgentStore(broker, broker.secrets);
  const latestNamed = async (name: string): Promise<AgentSummary | undefined> => {
    let latest: AgentSummary | undefined;
    for await (const { value } of store.list("*.*", signal)) {
      const agent = value && displayedSummary(value);
      if (agent?.name === name && (!latest || startOf(agent) >= startOf(latest))) latest = agent;
    }
    return latest;
  };
  return [
    route(HookService.method.listAgents, async ({ page }) => {
      const query = {
        bucket: buckets.agents,
        filter: "*.*",
        ...parsePage(page),
        itemsOf: (data: Uint8Array): AgentSummary[] => [
          displayedSummary(fromBinary(AgentRecordSchema, data)),
        ],
        bytesOf: (agent: AgentSummary): number => toBinary(AgentSummarySchema, agent).length,
      };
      const { items, nextPageToken } = await newestFirst(broker, query, signal);
      return { agents: items, nextPageToken };
    }),
    route(HookService.method.getAgent, async ({ agent: wanted }) => {
      checkName("agent's id or name", wanted);
      const { value } = await store.get(wanted);
      const agent = value.summary ? displayedSummary(value) : await latestNamed(wanted);
      if (agent) return { agent };
      throw new ConnectError(
        `no agent has the id or name "${wanted}". \`weir hooks list\` shows them`,
        Code.NotFound,
      );
    }),
  ];
}

function startOf({ startTime }: AgentSummary): number {
  return startTime ? timestampMs(startTime) : 0;
}
