import { randomBytes, randomUUID } from "node:crypto";
import { link, mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { readSmallFile } from "@weir/documents/file-size";
import { z } from "zod";
import { writePrivateFile } from "./private-file.ts";

const FILE = "secrets.json";

const sealingKey = z.string().regex(/^[\da-f]{64}$/);

const secretsSchema = z.object({
  format: z.literal(1),
  /** The first key signs tokens; all of them verify. */
  signingKeys: z.array(z.string().min(32)),
  /** Encrypts hook definitions and variables in the broker. Without it, they cannot be read back. */
  sealingKey: sealingKey.optional(),
  /** Passwords by NATS user. */
  natsPasswords: z.record(z.string(), z.string()),
});

const allSecretsSchema = secretsSchema.extend({
  sealingKey,
  /** The user that may do everything, and clients that may only publish signals. */
  natsPasswords: z.object({ weir: z.string(), publisher: z.string() }),
});

/** What one process holds: all of a deployment's secrets, or one service's share. */
export type Secrets = z.infer<typeof secretsSchema>;
export type AllSecrets = z.infer<typeof allSecretsSchema>;

export async function readSecrets(directory: string): Promise<Secrets> {
  const path = join(directory, FILE);
  const text = await readSmallFile(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw error;
    throw new Error(`${path} does not exist. Create it with: weir secrets init ${directory}`);
  });
  try {
    return secretsSchema.parse(JSON.parse(text ?? "null"));
  } catch {
    // The parser's message would quote the file, secrets included.
    throw new Error(
      `${path} is damaged or comes from a newer Weir. Restore it, or delete it to get new secrets, which voids all tokens and applied definitions.`,
    );
  }
}

export async function readAllSecrets(directory: string): Promise<AllSecrets> {
  const all = allSecretsSchema.safeParse(await readSecrets(directory)).data;
  if (all) return all;
  throw new Error(
    `${directory} holds only one service's secrets. Name the directory given to \`weir secrets init\`.`,
  );
}

export function writeSecrets(directory: string, secrets: Secrets): Promise<void> {
  return writePrivateFile(join(directory, FILE), `${JSON.stringify(secrets, null, 2)}\n`);
}

/** Reads the secrets in `directory`, creating random ones the first time. */
export async function ensureSecrets(directory: string): Promise<AllSecrets> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const fresh: AllSecrets = {
    format: 1,
    signingKeys: [randomSecret()],
    sealingKey: randomSecret(),
    natsPasswords: { weir: randomSecret(), publisher: randomSecret() },
  };
  // A hard link appears whole or not at all, and never replaces what another process made first.
  const draft = join(directory, `${FILE}.${randomUUID()}`);
  await writeFile(draft, `${JSON.stringify(fresh, null, 2)}\n`, { mode: 0o600, flush: true });
  try {
    await link(draft, join(directory, FILE)).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "EEXIST") throw error;
    });
  } finally {
    await rm(draft);
  }
  return readAllSecrets(directory);
}

/** Hex, so that it needs no quoting in a URL, a shell or a NATS configuration. */
export function randomSecret(): string {
  return randomBytes(32).toString("hex");
}
