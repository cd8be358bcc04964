import { agentFile } from "../definitions.ts";
import { LANES, laneName } from "../lanes.ts";
import { LEASE_MS } from "../lease-checker.ts";
import { type Client, keepSending } from "./client.ts";

/** Runs one agent for each lane, which completes one task after another. */
export async function report(client: Client): Promise<void> {
  const { weir, life, receiverUrl } = client;
  const files = agentFile(receiverUrl);
  const agents = await Promise.all(
    LANES.map((lane) => weir.agent({ files, name: laneName(lane, life), leaseMs: LEASE_MS })),
  );
  await keepSending(client, "agents", { everyMs: 1_000 }, async ({ number }, lane) =>
    agents[lane]?.status("completed", String(number)),
  );
}
