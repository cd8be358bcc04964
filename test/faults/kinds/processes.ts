import { oneOf } from "../random.ts";
import type { Stage } from "../stage.ts";
import {
  CLIENT_PROCESSES,
  CLIENTS,
  canFlowWithout,
  NODES,
  processesOf,
  REPLICAS,
  SERVICES,
} from "../topology.ts";
import { type Fault, type FaultKind, OUTAGE_MS, SILENCE_MS } from "./fault.ts";

/** What Docker allows between SIGTERM and SIGKILL by default. */
const GRACE_MS = 10_000;

export function kill(victims: readonly string[]): Fault {
  return {
    target: victims.join(" "),
    uses: victims,
    disables: victims,
    lengthMs: canFlowWithout(victims) ? undefined : 0,
    inject: (stage) => stage.kill(victims),
    repair: (stage) => stage.start(victims),
  };
}

function freeze(victims: readonly string[]): Fault {
  const signalAll = (stage: Stage, name: "SIGSTOP" | "SIGCONT"): void => {
    for (const victim of stage.processes(victims)) victim.signal(name);
  };
  return {
    ...kill(victims),
    lengthMs: canFlowWithout(victims) ? undefined : SILENCE_MS,
    inject: (stage) => signalAll(stage, "SIGSTOP"),
    repair: (stage) => signalAll(stage, "SIGCONT"),
  };
}

function terminate(victims: readonly string[]): Fault {
  const inject = (stage: Stage): Promise<unknown> =>
    Promise.all(
      stage.processes(victims).map(async (victim) => {
        const code = await victim.end("SIGTERM", GRACE_MS);
        if (code !== 0)
          stage.problems.push(`${victim.name} did not exit with 0 within ${GRACE_MS} ms, but ${code}`);
      }),
    );
  return { ...kill(victims), inject };
}

/** An engram worker may have no step for a moment, and losing it then would show nothing. */
function inMidCall(fault: Fault): Fault {
  const workers = fault.uses.filter((name) => processesOf("engram-worker").includes(name));
  return {
    ...fault,
    async inject(stage): Promise<void> {
      const idle = (): string[] => workers.filter((name) => !stage.checker.isInMidCall(name));
      await stage.waitFor("a step of a call to be served by", idle);
      await fault.inject(stage);
    },
  };
}

export const PROCESS_FAULTS: readonly FaultKind[] = [
  ...[...SERVICES, ...CLIENTS, "nats"].flatMap((role): FaultKind[] => [
    [`kill:${role}`, (random): Fault => inMidCall(kill([oneOf(processesOf(role), random)]))],
    [`stop:${role}`, (random): Fault => inMidCall(freeze([oneOf(processesOf(role), random)]))],
  ]),
  ["term:services", (random): Fault => terminate(SERVICES.map((role) => oneOf(processesOf(role), random)))],
  [
    "stop:everything",
    // The executors stand still too and see no silence, so this does not count as cutting off the agents.
    (): Fault => ({
      ...freeze([...NODES, ...REPLICAS, ...CLIENT_PROCESSES]),
      target: "",
      disables: NODES,
      lengthMs: OUTAGE_MS,
    }),
  ],
  [
    "kill:servers",
    (): Fault => ({ ...kill([...NODES, ...REPLICAS]), target: "", repair: (stage) => stage.startServers() }),
  ],
];
