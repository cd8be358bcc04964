import { mkdtemp, readdir, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ensureSecrets, readSecrets, readToken, seal, signToken, unseal } from "./index.ts";

async function scratch() {
  const directory = await mkdtemp(join(tmpdir(), "weir-secrets-"));
  onTestFinished(() => rm(directory, { recursive: true }));
  return directory;
}

test("processes that start at once agree on one private file", async () => {
  const directory = await scratch();
  const all = await Promise.all([1, 2, 3, 4].map(() => ensureSecrets(directory)));
  expect(new Set(all.map((secrets) => JSON.stringify(secrets))).size).toBe(1);
  expect(await readdir(directory)).toEqual(["secrets.json"]);
  expect((await stat(join(directory, "secrets.json"))).mode & 0o777).toBe(0o600);
});

test("a token is valid only where it was signed", async () => {
  const [here, there] = [await ensureSecrets(await scratch()), await ensureSecrets(await scratch())];
  const token = await signToken(here, { scope: "admin" });
  expect(await readToken(here, token)).toHaveProperty("grant", { scope: "admin" });
  expect(await readToken(there, token)).toBe("invalid");
});

test("a damaged file is reported without being quoted or replaced", async () => {
  const directory = await scratch();
  await writeFile(join(directory, "secrets.json"), '{"signingKeys": [canary');
  for (const read of [readSecrets, ensureSecrets])
    await expect(read(directory)).rejects.toThrow(/^(?!.*canary).*is damaged/);
});

test("sealed data opens only with its own key and context, and only unchanged", async () => {
  const [here, there] = [await ensureSecrets(await scratch()), await ensureSecrets(await scratch())];
  const sealed = seal(here, Buffer.from("canary"), "agent-1");
  expect(Buffer.from(sealed).includes("canary")).toBe(false);
  expect(Buffer.from(unseal(here, sealed, "agent-1")).toString()).toBe("canary");
  for (const open of [
    () => unseal(there, sealed, "agent-1"),
    () => unseal(here, sealed, "agent-2"),
    () => unseal(here, sealed.subarray(1), "agent-1"),
  ]) {
    expect(open).toThrow("was stored under other secrets");
  }
});
