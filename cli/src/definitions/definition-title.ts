/** How a stored or checked definition is named to the user. Only a Story has a namespace. */
export function titleOf({
  kind,
  namespace,
  name,
}: {
  kind: string;
  namespace?: string;
  name: string;
}): string {
  return `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
}
