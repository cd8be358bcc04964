import { ROOT, startProcess } from "../../launcher/process.ts";
import { type Layout, startWeir, type WeirServer } from "../weir-server.ts";
import type { Target } from "./load.ts";

export const DURABLE = { semantics: "at_least_once", replay: { mode: "durable" } } as const;
export const AT_LEAST_ONCE = { semantics: "at_least_once" } as const;

export interface RunningTarget extends Target {
  stop(): Promise<unknown>;
}

export async function startRelay(): Promise<RunningTarget> {
  const child = startProcess([process.execPath, "--import", "tsx", "test/bench/packets/relay.ts"], {
    cwd: ROOT,
  });
  const [url] = await child.printed(/^http:\S+(?=\n)/m);
  let runs = 0;
  return {
    url,
    token: "none",
    acknowledged: false,
    newRun: async () => `run-${++runs}`,
    stop: () => child.kill(),
  };
}

/** Weir with a Story of one hop. `condition` is the `if` of its second step. */
export async function startHop(
  layout: Layout,
  delivery: object,
  condition?: string,
): Promise<RunningTarget & WeirServer> {
  const server = await startWeir(layout);
  const spec = {
    pattern: "realtime",
    transports: [{ name: "main", transportRef: "main", streaming: { delivery } }],
    steps: [
      { name: "a", ref: { name: "load" } },
      { name: "b", ref: { name: "load" }, needs: ["a"], if: condition },
    ],
  };
  const story = { apiVersion: "bubustack.io/v1alpha1", kind: "Story", metadata: { name: "hop" }, spec };
  await server.client.apply({ name: "hop.json", content: JSON.stringify(story) });
  return { ...server, acknowledged: true, newRun: async () => (await server.client.runStory("hop")).name };
}
