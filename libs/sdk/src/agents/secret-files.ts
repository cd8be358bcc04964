import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { type AgentSecret, secretValue } from "@weir/hooks";
import { WeirError } from "../weir-error.ts";

export interface SecretFiles {
  /** The variables that now hold the path of a file in place of its content. */
  env: Record<string, string>;
  /** Removes the files that were written. */
  remove(): void;
}

/**
 * Writes the secrets of type `file`, and gathers those of type `variable` in `~/.scion/secrets.json`. The home is the
 * user's own and not a container's, so a file that is there already is never replaced or removed.
 */
export function writeSecretFiles(
  secrets: readonly AgentSecret[],
  source: NodeJS.ProcessEnv,
  home: string,
  warn: (line: string) => void,
): SecretFiles {
  const env: Record<string, string> = {};
  const written: string[] = [];
  const remove = (): void => {
    for (const path of written.splice(0)) rmSync(path, { recursive: true, force: true });
  };
  const write = (path: string, content: Buffer): void => {
    if (existsSync(path)) {
      if (!readFileSync(path).equals(content))
        warn(
          `${path} exists with other content, so no secret is written there. Remove it, or choose another target.`,
        );
      return;
    }
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, content, { mode: 0o600, flag: "wx" });
    written.push(path);
  };
  const attempt = (what: string, action: () => void): void => {
    try {
      action();
    } catch (cause) {
      remove();
      const code = cause instanceof Error && "code" in cause ? cause.code : "unknown error";
      throw new WeirError(
        "invalid_argument",
        `Cannot write ${what} (${code}). Check the path and its permissions.`,
        { cause },
      );
    }
  };

  for (const { key, type, target } of secrets) {
    // An alternative stands in for the file, and is not a source of it.
    const value = Object.hasOwn(source, key) ? source[key] : undefined;
    if (type !== "file" || !value) continue;
    const namesFile = existsSync(value) && statSync(value).isFile();
    if (!namesFile && /^(\.{0,2}|~)\/.*\.\w+$/.test(value)) {
      warn(`The secret ${key} looks like a path, but there is no such file. It is left out.`);
      continue;
    }
    attempt(`the secret ${key} to ${target || tmpdir()}`, () => {
      if (target)
        write(
          resolve(target.replace(/^~(?=\/)/, () => home)),
          namesFile ? readFileSync(value) : Buffer.from(value),
        );
      else if (!namesFile) {
        const directory = mkdtempSync(join(tmpdir(), "weir-secret-"));
        written.push(directory);
        env[key] = join(directory, "secret");
        write(env[key], Buffer.from(value));
      }
    });
  }
  const variables = secrets.flatMap((secret) => {
    const value = secret.type === "variable" && secretValue(secret, source);
    return value ? [[secret.target || secret.key, value]] : [];
  });
  const path = join(home, ".scion/secrets.json");
  if (variables.length > 0)
    attempt(`secrets to ${path}`, () =>
      write(path, Buffer.from(JSON.stringify(Object.fromEntries(variables)))),
    );
  return { env, remove };
}
