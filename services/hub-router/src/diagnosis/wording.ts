const MAX_NAMES = 8;

/** `"a", "b" and "c"`. */
export function names(ids: readonly string[]): string {
  const shown = ids.slice(0, MAX_NAMES).map((id) => `"${id}"`);
  if (ids.length > MAX_NAMES) shown.push(`${ids.length - MAX_NAMES} more`);
  return shown.length < 2 ? shown.join("") : `${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}`;
}

export function packets(count: bigint): string {
  return count === 1n ? "1 packet" : `${count} packets`;
}
