/** The values set most lately, up to a total weight. */
export class Recent<V> {
  readonly #entries = new Map<string, { value: V; weight: number }>();
  #room: number;

  constructor(maxWeight: number) {
    this.#room = maxWeight;
  }

  get(key: string): V | undefined {
    return this.#entries.get(key)?.value;
  }

  set(key: string, value: V, weight: number = 1): void {
    this.delete(key);
    this.#entries.set(key, { value, weight });
    this.#room -= weight;
    if (this.#room >= 0) return;
    for (const oldest of this.#entries.keys()) {
      this.delete(oldest);
      if (this.#room >= 0) return;
    }
  }

  delete(key: string): void {
    this.#room += this.#entries.get(key)?.weight ?? 0;
    this.#entries.delete(key);
  }
}
