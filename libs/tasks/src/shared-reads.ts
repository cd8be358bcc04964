/** Lets callers share reads of a key, such that every answer comes from a read that began after its question. */
export class SharedReads<T> {
  readonly #read: (key: string) => Promise<T>;
  /** For each key being read: that read, and the one that everyone who asks meanwhile waits for. */
  readonly #reads = new Map<string, { current: Promise<T>; next?: Promise<T> }>();

  constructor(read: (key: string) => Promise<T>) {
    this.#read = read;
  }

  get(key: string): Promise<T> {
    const reads = this.#reads.get(key);
    if (!reads) return this.#begin(key);
    const begin = (): Promise<T> => this.#begin(key);
    reads.next ??= reads.current.then(begin, begin);
    return reads.next;
  }

  #begin(key: string): Promise<T> {
    const current = this.#read(key).finally(() => {
      if (!this.#reads.get(key)?.next) this.#reads.delete(key);
    });
    this.#reads.set(key, { current });
    return current;
  }
}
