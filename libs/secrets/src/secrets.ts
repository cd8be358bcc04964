import { randomBytes, randomUUID } from "node:crypto";
import { link, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";

const FILE = "secrets.json";

const secretsSchema = z.object({
  format: z.literal(1),
  /** The first key signs tokens; all of them verify. */
  signingKeys: z.tuple([z.string().min(32)], z.string().min(32)),
  /** Encrypts hook definitions and variables in the broker. Without it, they cannot be read back. */
  sealingKey: z.string().regex(/^[\da-f]{64}$/),
  /** Passwords by NATS user: the services, and clients that may only publish signals. */
  natsPasswords: z.object({ weir: z.string(), publisher: z.string() }),
});

export type Secrets = z.infer<typeof secretsSchema>;

export async function readSecrets(directory: string): Promise<Secrets> {
  const path = join(directory, FILE);
  const text = await readFile(path, "utf8").catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw error;
    throw new Error(`${path} does not exist. Create it with: weir secrets init ${directory}`);
  });
  try {
    return secretsSchema.parse(JSON.parse(text));
  } catch {
    // The parser's message would quote the file, secrets included.
    throw new Error(
      `${path} is damaged or comes from a newer Weir. Restore it, or delete it to get new secrets, which voids all tokens and applied definitions.`,
    );
  }
}

/** Reads the secrets in `directory`, creating random ones the first time. */
export async function ensureSecrets(directory: string): Promise<Secrets> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const fresh: Secrets = {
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
  return readSecrets(directory);
}

/** Hex, so that it needs no quoting in a URL, a shell or a NATS configuration. */
function randomSecret(): string {
  return randomBytes(32).toString("hex");
}
