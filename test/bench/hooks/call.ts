/** One webhook to be made, and the body that it has. */
export interface Call {
  run: string;
  /** Counts from 1 within the run. */
  number: number;
}

/** Hands a call to a system, and resolves once that has it on disk. A repeat of the same call must be dropped. */
export type Enqueue = (call: Call) => Promise<unknown>;

export function idOf({ run, number }: Call): string {
  return `${run}-${number}`;
}
