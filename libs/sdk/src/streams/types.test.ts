import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";

test("a payload's type is inferred from its schema, and narrowed by the signal's type", () => {
  const file = fileURLToPath(new URL("types.fixture.ts", import.meta.url));
  const program = ts.createProgram([file], {
    strict: true,
    noEmit: true,
    allowImportingTsExtensions: true,
    module: ts.ModuleKind.NodeNext,
    types: [],
  });
  const source = program.getSourceFile(file);
  expect(source).toBeDefined();
  const problems = program.getSemanticDiagnostics(source);
  expect(problems.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"))).toEqual([]);
});
