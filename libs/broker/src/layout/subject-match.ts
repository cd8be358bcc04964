/** Whether `filter`, with NATS's wildcards, takes in all that `subject` names. */
export function matchesSubject(filter: string, subject: string): boolean {
  const wanted = filter.split(".");
  const tokens = subject.split(".");
  const fits = wanted.at(-1) === ">" ? tokens.length >= wanted.length : tokens.length === wanted.length;
  return fits && wanted.every((token, index) => token === ">" || token === "*" || token === tokens[index]);
}
