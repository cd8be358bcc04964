import { BROKER_FAULTS } from "./kinds/broker.ts";
import type { Fault } from "./kinds/fault.ts";
import { LINK_FAULTS } from "./kinds/links.ts";
import { PROCESS_FAULTS } from "./kinds/processes.ts";
import { oneOf, type Random, seeded, shuffled } from "./random.ts";
import { named } from "./stage.ts";

const FAULTS = new Map([...PROCESS_FAULTS, ...LINK_FAULTS, ...BROKER_FAULTS]);
export const FAULT_NAMES: readonly string[] = [...FAULTS.keys()];

/** A sample of each family of faults, for CI. */
export const QUICK_FAULTS: readonly string[] = [
  "kill:checkpoint-store",
  "kill:consumer",
  "kill:hub-router",
  "kill:engram-worker",
  "cut:broker",
  "hole:hub-router",
  "half-open:worker",
  "half-open:receiver",
  "delay:broker",
  "partition:one",
  "full-disk:one",
];

const PAIR_SHARE = 0.6;
/** The slowest lanes send once a second, so a fault can meet them at any point of their cycle. */
const LATEST_START_MS = 1_000;
const SHORTEST_MS = 200;
/** Past the time in which a silence is noticed, and within the retries of a hook. */
const LONGEST_MS = 12_000;

export interface PlannedFault {
  name: string;
  fault: Fault;
  /** From the start of its episode. */
  startMs: number;
  /** Without this, the fault says how long it lasts. */
  lengthMs?: number;
}

/** One fault or two that overlap, between two moments at which the deployment is whole. */
export interface Episode {
  number: number;
  faults: readonly PlannedFault[];
  /** True if the nodes are to store their data on disks that can be filled. */
  smallDisks: boolean;
}

export function fillsDisk(name: string): boolean {
  return name.startsWith("full-disk");
}

/** Whether the fault may break the connection of a call's step while its handler lives on. */
export function mayDisconnectSteps({ name, fault }: PlannedFault): boolean {
  const onTheirWay = /^(connector-gateway|nats|engram-worker|caller)/;
  return name !== "kill:engram-worker" && fault.uses.some((part) => onTheirWay.test(part));
}

/** One episode for each name. Those that need small disks go last, so that the others run on a real one. */
export function planNamed(names: readonly string[], seed: number): Episode[] {
  return shuffled(names, seeded(`${seed}`))
    .sort((one, other) => Number(fillsDisk(one)) - Number(fillsDisk(other)))
    .map((name, index) => ({
      number: index + 1,
      faults: [{ name, fault: named(FAULTS, name)(seeded(`${seed}/${name}`)), startMs: 0 }],
      smallDisks: fillsDisk(name),
    }));
}

/** Episodes with at least `count` faults in all. */
export function planRandom(count: number, seed: number): Episode[] {
  const episodes: Episode[] = [];
  for (let planned = 0; planned < count; ) {
    const episode = planRandomEpisode(episodes.length + 1, seed);
    episodes.push(episode);
    planned += episode.faults.length;
  }
  return episodes;
}

/** It depends on nothing but its number and the seed, so it can be played again by itself. */
export function planRandomEpisode(number: number, seed: number): Episode {
  const random = seeded(`${seed}/episode ${number}`);
  const first = drawFault(random, LATEST_START_MS * random());
  if (random() >= PAIR_SHARE) return { number, faults: [first], smallDisks: true };
  for (;;) {
    const second = drawFault(random, first.startMs + first.lengthMs * random());
    if (!second.fault.uses.some((part) => first.fault.uses.includes(part)))
      return { number, faults: [first, second], smallDisks: true };
  }
}

function drawFault(random: Random, startMs: number): Required<PlannedFault> {
  const name = oneOf(FAULT_NAMES, random);
  // Half are over within 2 s, before anything times out. A quarter outlast 5 s, and so a failover.
  const lengthMs = SHORTEST_MS + (LONGEST_MS - SHORTEST_MS) * random() ** 3;
  return { name, fault: named(FAULTS, name)(random), startMs, lengthMs };
}
