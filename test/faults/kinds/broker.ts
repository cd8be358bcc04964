import { every, TaskGroup } from "@weir/tasks";
import { oneOf, shuffled } from "../random.ts";
import { named, type Stage } from "../stage.ts";
import { NODES, ROUTES } from "../topology.ts";
import { type Fault, type FaultKind, OUTAGE_MS } from "./fault.ts";
import { kill } from "./processes.ts";

const FULL_MS = 5_000;
/** A node frees some space whenever it compacts a log, and that is taken from it too. */
const REFILL_EVERY_MS = 100;

function fullStore(): Fault {
  return {
    target: "",
    uses: [...NODES, ...ROUTES.map(({ link }) => link)],
    disables: NODES,
    lengthMs: FULL_MS,
    inject: (stage) => stage.inspector.fillStore(),
    repair: (stage) => stage.waitFor("room in the store", () => stage.inspector.makeRoom()),
  };
}

/** NATS stops storing after a failed write until it is restarted, so the repair restarts the nodes as well. */
function fullDisk(nodes: readonly string[]): Fault {
  const refilling = new TaskGroup();
  const onDisks = (stage: Stage, action: "fill" | "free"): Promise<unknown> =>
    Promise.all(nodes.map((node) => named(stage.deployment.disks, node)[action]()));
  return {
    ...kill(nodes),
    lengthMs: nodes.length > 1 ? FULL_MS : undefined,
    async inject(stage): Promise<void> {
      await onDisks(stage, "fill");
      refilling.spawn((signal) => every(REFILL_EVERY_MS, signal, () => onDisks(stage, "fill")));
    },
    async repair(stage): Promise<void> {
      refilling.stop();
      await refilling.join();
      await onDisks(stage, "free");
      await stage.kill(nodes);
      stage.start(nodes);
    },
  };
}

export const BROKER_FAULTS: readonly FaultKind[] = [
  ["kill:quorum", (random): Fault => ({ ...kill(shuffled(NODES, random).slice(1)), mustBeNoticed: true })],
  ["kill:broker", (): Fault => ({ ...kill(NODES), target: "", lengthMs: OUTAGE_MS, mustBeNoticed: true })],
  ["full-store", fullStore],
  ["full-disk:one", (random): Fault => fullDisk([oneOf(NODES, random)])],
  ["full-disk:all", (): Fault => ({ ...fullDisk(NODES), target: "" })],
];
