export type Figures = { [name: string]: number | string | number[] | Figures };

export interface Result {
  /** Above 1 means that Weir is ahead of its baseline. */
  ratio?: number;
  figures: Figures;
}

export interface Benchmark {
  name: string;
  /** The peers that it needs installed. */
  peers?: readonly ("restate" | "bullmq")[];
  run(): Promise<Result>;
}

const ROUNDS = 3;

/** Measures each side once a round, in turn, so that whatever else the machine does falls on all alike. */
export async function alternate<Side extends string>(
  sides: [Side, () => Promise<number>][],
): Promise<(side: Side) => number[]> {
  const values = new Map<Side, number[]>();
  for (let round = 0; round < ROUNDS; round++) {
    for (const [side, measure] of round % 2 ? sides.toReversed() : sides) {
      values.set(side, [...(values.get(side) ?? []), await measure()]);
    }
  }
  return (side) => values.get(side) ?? [];
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN;
}

/** The median of the rounds' own ratios. */
export function ratioOf(ours: readonly number[], theirs: readonly number[]): number {
  return median(ours.map((value, round) => value / (theirs[round] ?? Number.NaN)));
}

export function summary(values: number[]): Figures {
  return { median: median(values), rounds: values };
}

/** Runs `work` with something that has to be stopped afterwards. */
export async function using<T extends { stop(): Promise<unknown> }, R>(
  starting: Promise<T>,
  work: (thing: T) => Promise<R>,
): Promise<R> {
  const thing = await starting;
  try {
    return await work(thing);
  } finally {
    await thing.stop();
  }
}
