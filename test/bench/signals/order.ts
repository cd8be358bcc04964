/** A signal's payload. A sender waits for each acknowledgement, so its own signals have an order. */
export interface Item {
  sender: number;
  /** Rises with each signal. */
  number: number;
}

/** Throws at a signal that repeats or overtakes one of the same sender on the same run. */
export function orderCheck(): (run: string, item: Item) => void {
  const last = new Map<string, number>();
  return (run, { sender, number }) => {
    const key = `${run} ${sender}`;
    const before = last.get(key) ?? -1;
    if (number <= before) throw new Error(`run ${run} got signal ${number} after ${before}`);
    last.set(key, number);
  };
}

/** For a worker. A turn that threw would only be tried again, while an exit fails the benchmark. */
export function fatalOrderCheck(): (run: string, item: Item) => void {
  const check = orderCheck();
  return (run, item) => {
    try {
      check(run, item);
    } catch (error) {
      console.error(error);
      process.exit(1);
    }
  };
}
