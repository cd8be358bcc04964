import { CallChecker, type CallCounts, noCallCounts } from "./call-checker.ts";
import type { CallEvent } from "./call-events.ts";
import { LaneChecker } from "./lane-checker.ts";
import { LeaseChecker } from "./lease-checker.ts";
import type { Arrival, Entry, Flow, Item, Told } from "./ledger.ts";
import { nameOf, type Violation } from "./violation.ts";

/** A due time is stored in whole milliseconds of another clock than the ledger's. */
const CLOCK_ERROR_MS = 5;

/** An acknowledged item that has arrived. */
export interface Delivery {
  flow: Flow;
  lane: string;
  offered: number;
  arrived: number;
}

/**
 * Judges a ledger, one entry after another. It reads no clock and no file, so the same entries always get the
 * same verdict. It keeps only a lane's recent items, and the caller empties `violations` and `deliveries`.
 */
export class Checker {
  readonly violations: Violation[] = [];
  readonly deliveries: Delivery[] = [];
  /** How many leases ran out where they may. */
  allowedLapses = 0;
  readonly #callCounts: CallCounts;
  /** The calls that have started and not ended. */
  readonly #calls = new Map<string, CallChecker>();
  #connectionsAtRisk = false;
  readonly #lanes = new Map<string, LaneChecker>();
  readonly #leases = new LeaseChecker();
  readonly #quorumDeaths: { time: number; highest: Map<LaneChecker, number> }[] = [];

  constructor(callCounts: CallCounts = noCallCounts()) {
    this.#callCounts = callCounts;
  }

  add(entry: Entry): void {
    const { time } = entry;
    if (entry.kind === "told") this.#tell(entry);
    else if (entry.kind === "arrived") this.#arrive(entry);
    else if (entry.kind === "call") this.#addToCall(entry.call, entry.event, time);
    else if (entry.kind === "connections-at-risk") this.#riskConnections();
    else if (entry.kind === "connections-safe") this.#connectionsAtRisk = false;
    else if (entry.kind === "lapsed") this.#lapse(entry.lane, time);
    else if (entry.kind === "agents-cut-off") this.#leases.cutOff(time);
    else if (entry.kind === "agents-back") this.#leases.back(time);
    else if (entry.kind === "agents-died")
      this.#leases.die(time, (lane) => this.#laneOf({ flow: "agents", lane }).highest > 0);
    else {
      const highest = new Map([...this.#lanes.values()].map((lane) => [lane, lane.highest]));
      this.#quorumDeaths.push({ time, highest });
    }
  }

  /** The acknowledged items, offered before `time`, that must still arrive. */
  missing(time: number): Told[] {
    return this.#pending().filter((told) => told.time < time && !this.#mayBeLost(told));
  }

  /** The acknowledged items that have not arrived, and need not. */
  allowedLosses(): Told[] {
    return this.#pending().filter((told) => this.#mayBeLost(told));
  }

  missingStopHooks(): string[] {
    return [...this.#leases.owed].map((lane) => `the stop hook of agent ${lane}`);
  }

  /** Counts as lost all that is `missing` at `time`. */
  giveUpItems(time: number): void {
    for (const told of this.missing(time)) {
      this.#laneOf(told).pending.delete(told.number);
      this.violations.push({ kind: "lost", item: nameOf(told) });
    }
  }

  giveUpStopHooks(): void {
    for (const item of this.missingStopHooks()) this.violations.push({ kind: "lost", item });
    this.#leases.owed.clear();
  }

  isInMidCall(process: string): boolean {
    return [...this.#calls.values()].some((call) => call.dependsOn(process));
  }

  openCalls(): string[] {
    return [...this.#calls.keys()];
  }

  /** Counts as unfinished those of `calls` that are still open. */
  giveUpCalls(calls: readonly string[]): void {
    for (const call of calls) this.#endCall(call);
  }

  #addToCall(call: string, event: CallEvent, time: number): void {
    if (event.type === "started") {
      const checker = new CallChecker(call, this.violations, this.#callCounts);
      checker.interrupts.mayDisconnect = this.#connectionsAtRisk;
      this.#calls.set(call, checker);
    } else if (event.type === "ended") this.#endCall(call, event.phase);
    // A worker that was frozen may wake up in a call that has ended without it.
    else this.#calls.get(call)?.add(event, time);
  }

  #endCall(call: string, phase?: string): void {
    this.#calls.get(call)?.end(phase);
    this.#calls.delete(call);
  }

  #riskConnections(): void {
    this.#connectionsAtRisk = true;
    for (const { interrupts } of this.#calls.values()) interrupts.mayDisconnect = true;
  }

  #tell(told: Told): void {
    const lane = this.#laneOf(told);
    if (told.flow === "agents") this.#leases.heardOf(told.lane, false);
    const arrived = lane.arrivalTime(told.number);
    if (arrived === undefined) lane.pending.set(told.number, told);
    else this.#deliver(told, arrived);
  }

  #arrive(arrival: Arrival): void {
    const lane = this.#laneOf(arrival);
    if (arrival.flow === "agents") this.#leases.heardOf(arrival.lane, arrival.number > lane.highest);
    const kind = lane.arrive(arrival);
    if (kind) this.violations.push({ kind, item: nameOf(arrival) });
    const told = lane.pending.get(arrival.number);
    lane.pending.delete(arrival.number);
    if (told) this.#deliver(told, arrival.time);
  }

  #deliver(told: Told, arrived: number): void {
    if (arrived < told.time - CLOCK_ERROR_MS) this.violations.push({ kind: "early", item: nameOf(told) });
    this.deliveries.push({ flow: told.flow, lane: told.lane, offered: told.time, arrived });
  }

  #lapse(lane: string, time: number): void {
    if (this.#leases.lapse(lane, time)) this.allowedLapses++;
    else this.violations.push({ kind: "lapsed", item: `the lease of agent ${lane}` });
  }

  #mayBeLost(told: Told): boolean {
    const lane = this.#laneOf(told);
    // An agent's events wait in its memory, so the last ones die with it.
    if (told.flow === "agents") return this.#leases.hasDied(told.lane) && told.number > lane.highest;
    // A packet that had been overtaken before the quorum died was not lost by that death.
    const wasUnderWay = (time: number, highest: number = 0): boolean =>
      told.time < time && told.number > highest;
    return (
      told.flow === "memory" &&
      this.#quorumDeaths.some(({ time, highest }) => wasUnderWay(time, highest.get(lane)))
    );
  }

  #pending(): Told[] {
    return [...this.#lanes.values()].flatMap((lane) => [...lane.pending.values()]);
  }

  #laneOf({ flow, lane }: Pick<Item, "flow" | "lane">): LaneChecker {
    const checker = this.#lanes.get(`${flow} ${lane}`) ?? new LaneChecker();
    this.#lanes.set(`${flow} ${lane}`, checker);
    return checker;
  }
}

/** Every breach of the guarantees in a whole ledger. */
export function findViolations(ledger: Iterable<Entry>): Violation[] {
  const checker = new Checker();
  for (const entry of ledger) checker.add(entry);
  checker.giveUpItems(Number.POSITIVE_INFINITY);
  checker.giveUpStopHooks();
  checker.giveUpCalls(checker.openCalls());
  return checker.violations;
}
