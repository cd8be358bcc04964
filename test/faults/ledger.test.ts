import { appendFile, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { type Entry, Ledger } from "./ledger.ts";

test("each entry is read once and in order, and one that is half written only when it is whole", async ({
  onTestFinished,
}) => {
  const directory = await mkdtemp(join(tmpdir(), "weir-ledger-"));
  const ledger = new Ledger(join(directory, "ledger"));
  onTestFinished(async () => {
    ledger.close();
    await rm(directory, { recursive: true });
  });
  const entries = Array.from({ length: 3_000 }, (_, time): Entry => ({ kind: "quorum-died", time }));
  for (const entry of entries) ledger.append(entry);
  await appendFile(ledger.path, '{"kind":"agents-');
  expect([...ledger.readNew()]).toEqual(entries);
  await appendFile(ledger.path, 'died","time":1}\n');
  expect([...ledger.readNew()]).toEqual([{ kind: "agents-died", time: 1 }]);
});
