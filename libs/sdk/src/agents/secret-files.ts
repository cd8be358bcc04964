import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { type AgentSecret, secretValue } from "@weir/hooks";
import { holdSharedFile } from "./shared-file.ts";

export interface SecretFiles {
  /** The variables that now hold the path of a file in place of its content. */
  env: Record<string, string>;
  /** Removes the files that were written. */
  remove(): void;
}

/**
 * Writes the secrets of type `file`, and gathers those of type `variable` in `~/.scion/secrets.json`. The home is the
 * user's own and not a container's, so a file that no agent wrote is never replaced or removed.
 */
export function writeSecretFiles(
  secrets: readonly AgentSecret[],
  source: NodeJS.ProcessEnv,
  home: string,
  warn: (line: string) => void,
): SecretFiles {
  const env: Record<string, string> = {};
  const releases: (() => void)[] = [];
  const remove = (): void => {
    for (const release of releases.splice(0)) release();
  };
  const write = (path: string, content: Buffer): void => {
    const release = holdSharedFile(path, content);
    if (release) releases.push(release);
    else
      warn(
        `${path} exists with other content, so no secret is written there. Remove it, or choose another target.`,
      );
  };
  // Not an error, since a file that was written for Scion names paths inside its container.
  const attempt = (what: string, action: () => void): void => {
    try {
      action();
    } catch (cause) {
      const code = cause instanceof Error && "code" in cause ? cause.code : "unknown error";
      warn(
        `Cannot write ${what} (${code}), so the agent goes without it. Check the path and its permissions.`,
      );
    }
  };

  for (const { key, type, target } of secrets) {
    // An alternative stands in for the file, and is not a source of it.
    const value = Object.hasOwn(source, key) ? source[key] : undefined;
    if (type !== "file" || !value) continue;
    const namesFile = existsSync(value) && statSync(value).isFile();
    // A key in base64 may begin with a slash too. With a target, it counts as a path only if it has an extension or exists.
    const isPath = /^(\.{0,2}|~)\/.*$/.test(value) && (!target || /\.\w+$/.test(value) || existsSync(value));
    if (!namesFile && isPath) {
      warn(`The secret ${key} looks like a path, but there is no such file. No file is written for it.`);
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
        releases.push(() => rmSync(directory, { recursive: true, force: true }));
        writeFileSync(join(directory, "secret"), value, { mode: 0o600 });
        env[key] = join(directory, "secret");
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
