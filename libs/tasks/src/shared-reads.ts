/** Lets callers share reads of a key, such that every answer comes from a read that began after its question. */
export class SharedReads<T> {
  readonly #read: (key: string) => Promise<T>;
  /** For each key being read: that read, and the one that everyone who asks meanwhile waits for. */
  readonly #lines = new Map<string, { current: Promise<T>; next?: Promise<T> }>();

  constructor(read: (key: string) => Promise<T>) {
    this.#read = read;
  }

  get(key: string): Promise<T> {
    const line = this.#lines.get(key);
    if (!line) return this.#begin(key);
    const begin = (): Promise<T> => this.#begin(key);
    line.next ??= line.current.then(begin, begin);
    return line.next;
  }

  #begin(key: string): Promise<T> {
    const current = this.#read(key).finally(() => {
      if (!this.#lines.get(key)?.next) this.#lines.delete(key);
    });
    this.#lines.set(key, { current });
    return current;
  }
}
