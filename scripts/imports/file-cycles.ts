import { posix } from "node:path";
import type { Import, Package } from "./workspace.ts";

export interface FileCycle {
  /** The import that leads back to the first file. */
  closing: Import;
  /** Starts and ends with the same file. */
  files: string[];
}

/** The circles among one package's source files. Imports of types and lazy imports count, since a reader follows them too. */
export function findFileCycles({ imports }: Package): FileCycle[] {
  const relative = imports.filter(({ specifier }) => specifier.startsWith("."));
  const finished = new Set<string>();
  const cycles: FileCycle[] = [];
  const visit = (file: string, above: readonly string[]): void => {
    if (finished.has(file)) return;
    const route = [...above, file];
    for (const found of relative.filter((each) => each.file === file)) {
      const target = posix.join(posix.dirname(file), found.specifier);
      if (!route.includes(target)) visit(target, route);
      else cycles.push({ closing: found, files: [...route.slice(route.indexOf(target)), target] });
    }
    finished.add(file);
  };
  for (const { file } of relative) visit(file, []);
  return cycles;
}
