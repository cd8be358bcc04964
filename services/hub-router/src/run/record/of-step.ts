/** A step's entry in one of a record's maps. A step may be called `constructor`, so only an own key counts. */
export function ofStep<T>(entries: Record<string, T>, step: string): T | undefined {
  return Object.hasOwn(entries, step) ? entries[step] : undefined;
}
