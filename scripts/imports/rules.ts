import { isBuiltin } from "node:module";
import { posix } from "node:path";
import { isExternal, packageNameOf } from "../specifier.ts";
import { findFileCycles } from "./file-cycles.ts";
import type { Import, Layer, Package, Workspace } from "./workspace.ts";

const MAY_IMPORT: Record<Layer, readonly Layer[]> = {
  cli: ["services", "libs"],
  services: ["libs"],
  libs: ["libs"],
  examples: [],
};

const SDK = "@weir/sdk";
/** Its libraries are in its bundle, so users need not install them. */
const CONSOLE = "@weir/console";
/** Users reach Weir through the gateway, so the SDK has no business with these. */
const SERVER_SIDE = /^(@nats-io\/.*|nats|@weir\/(broker|nats-server|service))$/;

/** One sentence for each import that breaks the architecture. */
export function findViolations(workspace: Workspace): string[] {
  const misdirected = workspace.packages.flatMap((owner) =>
    owner.imports.flatMap((found) => {
      const problem = judge(found, owner, workspace);
      return problem ? [describe(found, problem)] : [];
    }),
  );
  const circular = workspace.packages.flatMap((owner) =>
    findFileCycles(owner).map(({ closing, files }) => {
      const route = files.map((file) => posix.relative(owner.directory, file)).join(" -> ");
      return describe(closing, `closes a cycle: ${route}. Move what both need into a file of its own`);
    }),
  );
  return [...misdirected, ...circular, ...findPackageCycles(workspace), ...findServerCodeInSdk(workspace)];
}

function judge(found: Import, owner: Package, workspace: Workspace): string | undefined {
  const { specifier, inTest } = found;
  if (specifier.startsWith(".") || specifier.startsWith("/")) return judgePath(found, owner);
  // A test may put any packages together, by name, to try its own against the real thing.
  if (inTest || isBuiltin(specifier)) return undefined;
  const name = packageNameOf(specifier);
  if (isExternal(specifier)) {
    if (owner.directory.startsWith("examples/")) return judgeDeclared(name, owner);
    if (workspace.dependencies.includes(name)) return undefined;
    if (owner.name === CONSOLE && workspace.devDependencies.includes(name)) return undefined;
    return `is not installed for users. Add ${name} to "dependencies" in the root package.json`;
  }
  if (owner.layer === "examples") {
    return name === "weir" ? undefined : 'is not public. Examples use only "weir", as a user would';
  }
  if (name === "weir") return `is for examples. Import ${SDK}`;
  const target = workspace.packages.find((candidate) => candidate.name === name);
  if (!target) return "is not a package of this workspace";
  if (!MAY_IMPORT[owner.layer].includes(target.layer)) {
    return owner.layer === target.layer
      ? "is another service. Services meet only on NATS subjects"
      : "points the wrong way. Imports go from cli to services to libs";
  }
  return judgeDeclared(name, owner);
}

function judgeDeclared(name: string, owner: Package): string | undefined {
  if (owner.dependencies.includes(name)) return undefined;
  return `is not declared. Add it to "dependencies" in ${owner.directory}/package.json`;
}

function judgePath({ file, specifier }: Import, owner: Package): string | undefined {
  const target = posix.resolve("/", posix.dirname(file), specifier);
  const allowed = owner.layer === "cli" ? [owner.directory, "examples"] : [owner.directory];
  if (allowed.some((directory) => target.startsWith(`/${directory}/`))) return undefined;
  return `leaves ${owner.directory}. Import another package by its name`;
}

function findPackageCycles(workspace: Workspace): string[] {
  return workspace.packages.flatMap((start) => {
    for (const [reached, route] of routesFrom(start, workspace)) {
      const closing = sourceImports(reached).find((found) => packageNameOf(found.specifier) === start.name);
      // Every member of a cycle finds it, and the first by name reports it.
      if (closing && route.every((name) => name >= start.name)) {
        return [describe(closing, `closes a cycle: ${[...route, start.name].join(" -> ")}`)];
      }
    }
    return [];
  });
}

function findServerCodeInSdk(workspace: Workspace): string[] {
  const sdk = workspace.packages.find((candidate) => candidate.name === SDK);
  if (!sdk) return [];
  return [...routesFrom(sdk, workspace)].flatMap(([reached, route]) =>
    sourceImports(reached)
      .filter((found) => SERVER_SIDE.test(packageNameOf(found.specifier)))
      .map((found) => describe(found, `is server code, which the SDK reaches by ${route.join(" -> ")}`)),
  );
}

/** Every package that `start` reaches, itself included, with the names along the shortest way there. */
function routesFrom(start: Package, workspace: Workspace): Map<Package, string[]> {
  const routes = new Map([[start, [start.name]]]);
  for (const [reached, route] of routes) {
    for (const { specifier } of sourceImports(reached)) {
      const next = workspace.packages.find((candidate) => candidate.name === packageNameOf(specifier));
      if (next && !routes.has(next)) routes.set(next, [...route, next.name]);
    }
  }
  return routes;
}

function sourceImports(owner: Package): Import[] {
  return owner.imports.filter((found) => !found.inTest);
}

function describe(found: Import, problem: string): string {
  return `${found.file}:${found.line}: "${found.specifier}" ${problem}.`;
}
