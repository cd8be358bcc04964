/** What `${NAME}` can read, highest priority first. The process's own environment is not among it. */
export interface Variables {
  /** Text that anyone may have written, which must stay text wherever it goes. */
  event: ReadonlyMap<string, string>;
  /** The values of the hook's author. */
  env: ReadonlyMap<string, string>;
}

/** A stretch of a template: what was written there, or a variable's value. */
export interface Piece {
  source: "template" | "event" | "env" | "unresolved";
  text: string;
}

const VARIABLE = /\$\{([A-Za-z_]\w*)\}/g;

/** Looks up each variable of `template`, in one pass, so that a value is never expanded in its turn. */
export function expand(template: string, variables: Variables): Piece[] {
  // Splitting on a pattern with one group leaves the names at the odd places.
  return template
    .split(VARIABLE)
    .map((part, index) => (index % 2 === 0 ? { source: "template", text: part } : lookUp(part, variables)));
}

/** The names in `templates` that have no value, each once. */
export function unresolvedNames(templates: readonly string[], variables: Variables): string[] {
  const names = templates.flatMap((template) =>
    [...template.matchAll(VARIABLE)].map(([, name = ""]) => name),
  );
  return [...new Set(names)].filter((name) => lookUp(name, variables).source === "unresolved");
}

/** Joins `pieces`, with every variable's value passed through `encode`. */
export function join(pieces: readonly Piece[], encode: (value: string) => string = String): string {
  return pieces.map(({ source, text }) => (source === "template" ? text : encode(text))).join("");
}

function lookUp(name: string, variables: Variables): Piece {
  for (const source of ["event", "env"] as const) {
    const text = variables[source].get(name);
    if (text !== undefined) return { source, text };
  }
  return { source: "unresolved", text: "" };
}
