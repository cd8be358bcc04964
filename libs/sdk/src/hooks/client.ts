import { randomUUID } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { HookService, type ListHookExecutionsRequestSchema } from "@weir/proto/weir/v1/hook";
import type { Connection } from "../connection.ts";
import type { Page, PageOptions } from "../paging/page.ts";
import { readPage } from "../paging/read-page.ts";
import { WeirError } from "../weir-error.ts";
import { agentOf, executionOf } from "./decode.ts";
import type { AgentSummary, HookDryRun, HookExecution, ListHookExecutionsOptions } from "./history.ts";

type Owner = MessageInitShape<typeof ListHookExecutionsRequestSchema>["owner"];

export function listAgents(connection: Connection, options: PageOptions): Promise<Page<AgentSummary>> {
  return readPage(connection, options, async (page, call) => {
    const { agents, nextPageToken } = await connection.client(HookService).listAgents({ page }, call);
    return { items: agents.map((each) => agentOf(each)), nextPageToken };
  });
}

export async function getAgent(connection: Connection, agent: string): Promise<AgentSummary> {
  const found = await connection.request((call) => connection.client(HookService).getAgent({ agent }, call));
  return agentOf(found.agent);
}

export async function listHookExecutions(
  connection: Connection,
  options: ListHookExecutionsOptions,
): Promise<Page<HookExecution>> {
  const query = { owner: ownerOf(options), run: options.run, failedOnly: options.failed };
  const client = connection.client(HookService);
  return await readPage(connection, options, async (page, call) => {
    const { executions, nextPageToken } = await client.listHookExecutions({ ...query, page }, call);
    return { items: executions.map((each) => executionOf(each)), nextPageToken };
  });
}

export async function redriveHook(connection: Connection, ref: string): Promise<HookExecution> {
  const request = { ref, requestId: randomUUID() };
  const done = await connection.request((call) => connection.client(HookService).redriveHook(request, call));
  return executionOf(done.execution);
}

export async function testAgentHooks(
  connection: Connection,
  agent: string,
  event: string,
  variables: Readonly<Record<string, string>>,
): Promise<HookDryRun[]> {
  const request = { agentId: (await getAgent(connection, agent)).id, event, variables };
  const client = connection.client(HookService);
  const { hooks } = await connection.request((call) => client.testAgentHooks(request, call));
  return hooks.map(({ hook, text }) => ({ hook, text }));
}

function ownerOf({ agentId, story, namespace = "default", stream }: ListHookExecutionsOptions): Owner {
  if ([agentId, story, stream].filter((each) => each !== undefined).length > 1)
    throw new WeirError("invalid_argument", "Give at most one of an agent, a Story and a stream.");
  if (agentId !== undefined) return { case: "agentId", value: agentId };
  if (story !== undefined) return { case: "story", value: { namespace, name: story } };
  return stream === undefined ? undefined : { case: "stream", value: { name: stream } };
}
