import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { z } from "zod";

export type Layer = "cli" | "services" | "libs" | "examples";

export interface Import {
  /** Relative to the workspace root. */
  readonly file: string;
  readonly line: number;
  readonly specifier: string;
  readonly inTest: boolean;
}

export interface Package {
  readonly name: string;
  /** Relative to the workspace root. */
  readonly directory: string;
  readonly layer: Layer;
  readonly dependencies: readonly string[];
  readonly imports: readonly Import[];
}

export interface Workspace {
  /** The third-party packages that an install of Weir brings. */
  readonly dependencies: readonly string[];
  /** Those that only a checkout has. */
  readonly devDependencies: readonly string[];
  readonly packages: readonly Package[];
}

const manifestSchema = z.object({
  name: z.string(),
  dependencies: z.record(z.string(), z.string()).default({}),
  devDependencies: z.record(z.string(), z.string()).default({}),
});

export function readWorkspace(root: string): Workspace {
  const hasManifest = (directory: string): boolean => existsSync(join(root, directory, "package.json"));
  const read = (layer: Layer, directory: string): Package => ({
    ...(directory === "examples"
      ? { name: directory, dependencies: [] }
      : readManifest(join(root, directory))),
    directory,
    layer,
    imports: sourceFiles(root, directory).flatMap((file) => readImports(root, file)),
  });
  const packages = (["cli", "services", "libs", "examples"] as const).flatMap((layer) => {
    if (!existsSync(join(root, layer))) return [];
    if (layer === "cli") return [read(layer, layer)];
    const folders = readdirSync(join(root, layer)).map((name) => `${layer}/${name}`);
    const withManifest = folders.filter(hasManifest).map((folder) => read(layer, folder));
    return layer === "examples" ? [read(layer, layer), ...withManifest] : withManifest;
  });
  const { dependencies, devDependencies } = readManifest(root);
  return { dependencies, devDependencies, packages };
}

function readManifest(directory: string): Pick<Package, "name"> & Omit<Workspace, "packages"> {
  const manifest = manifestSchema.parse(JSON.parse(readFileSync(join(directory, "package.json"), "utf8")));
  return {
    name: manifest.name,
    dependencies: Object.keys(manifest.dependencies),
    devDependencies: Object.keys(manifest.devDependencies),
  };
}

function sourceFiles(root: string, directory: string): string[] {
  return readdirSync(join(root, directory), { withFileTypes: true }).flatMap((entry) => {
    const path = `${directory}/${entry.name}`;
    if (entry.isDirectory()) {
      const isApart = entry.name === "node_modules" || existsSync(join(root, path, "package.json"));
      return isApart ? [] : sourceFiles(root, path);
    }
    return /\.[cm]?[jt]sx?$/.test(entry.name) ? [path] : [];
  });
}

function readImports(root: string, file: string): Import[] {
  const source = ts.createSourceFile(file, readFileSync(join(root, file), "utf8"), ts.ScriptTarget.Latest);
  // Code that tests share is named for that, or sits in a folder that is.
  const inTest = /\.(test|fixture)\.\w+$|\/(testing|fixtures)[/.]/.test(file);
  const imports: Import[] = [];
  const visit = (node: ts.Node): void => {
    const named = moduleNamedBy(node);
    if (named && ts.isStringLiteralLike(named)) {
      const line = source.getLineAndCharacterOfPosition(named.end).line + 1;
      imports.push({ file, line, specifier: named.text, inTest });
    }
    ts.forEachChild(node, visit);
  };
  visit(source);
  return imports;
}

function moduleNamedBy(node: ts.Node): ts.Node | undefined {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node) && ts.isLiteralTypeNode(node.argument)) return node.argument.literal;
  const isDynamic = ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
  return isDynamic ? node.arguments[0] : undefined;
}
