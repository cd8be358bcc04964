import type { Arrival, Entry, Flow } from "./ledger.ts";

export interface Violation {
  kind: "lost" | "doubled" | "reordered";
  item: string;
  /** When a lost item was offered, or when another arrived. */
  time: number;
}

function nameOf({ flow, lane, number }: Entry): string {
  return `${flow} ${lane} #${number}`;
}

function arrivalsOf(ledger: readonly Entry[]): Arrival[] {
  return ledger.filter((entry) => entry.kind === "arrived").sort((one, other) => one.time - other.time);
}

/** Every breach of the guarantees. An item that nobody was told about may arrive or not, but only once. */
export function findViolations(ledger: readonly Entry[]): Violation[] {
  const violations: Violation[] = [];
  const seen = new Map<string, Arrival[]>();
  const highest = new Map<string, number>();
  const holders = new Map<string, string>();
  for (const arrival of arrivalsOf(ledger)) {
    const { flow, lane, number, identity, receiver, checkpoint, time } = arrival;
    const item = nameOf(arrival);
    const report = (kind: Violation["kind"]): void => void violations.push({ kind, item, time });
    const earlier = seen.get(item) ?? [];
    seen.set(item, [...earlier, arrival]);

    // A packet's order holds for each receiver, repeats included. A signal's turn may run again at any time.
    const order = `${flow} ${lane}`;
    const orders = flow === "packets" ? [`${order} ${receiver}`] : [];
    if (flow !== "hooks" && earlier.length === 0) orders.push(order);
    const overtaken = orders.some((key) => number < (highest.get(key) ?? 0));
    for (const key of orders) highest.set(key, Math.max(number, highest.get(key) ?? 0));
    const holder = holders.get(`${order} ${identity}`) ?? item;
    holders.set(`${order} ${identity}`, holder);

    if (earlier.some((each) => !mayRepeat(each, arrival))) report("doubled");
    else if (overtaken) report("reordered");
    else if (earlier.length > 0) continue;
    // A receiver that drops repeats would drop an item under an identity that was used before.
    else if (holder !== item) report("lost");
    else if (checkpoint !== undefined && checkpoint !== number - 1)
      report(checkpoint >= number ? "doubled" : "lost");
  }
  for (const told of ledger) {
    if (told.kind === "told" && !seen.has(nameOf(told)))
      violations.push({ kind: "lost", item: nameOf(told), time: told.time });
  }
  return violations;
}

function mayRepeat(first: Arrival, again: Arrival): boolean {
  return first.identity === again.identity && (again.flow !== "packets" || first.receiver !== again.receiver);
}

/**
 * The longest that an item offered before `until` waited for its arrival, counting from `from` at the
 * earliest. It is infinite if one never arrived.
 */
export function timeToRecover(
  ledger: readonly Entry[],
  flow: Flow,
  { from, until }: { from: number; until: number },
): number {
  const first = new Map(
    arrivalsOf(ledger)
      .reverse()
      .map((arrival) => [nameOf(arrival), arrival.time]),
  );
  return ledger
    .filter((entry) => entry.kind === "told" && entry.flow === flow && entry.time < until)
    .map((told) => (first.get(nameOf(told)) ?? Number.POSITIVE_INFINITY) - Math.max(told.time, from))
    .reduce((longest, wait) => Math.max(longest, wait), 0);
}
