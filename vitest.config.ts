import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { globSync } from "tinyglobby";
import { defaultExclude, defineConfig, type ViteUserConfig } from "vitest/config";

const fromRoot = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** What every suite shares, also those that run apart from `npm test`. */
export const base = {
  resolve: {
    alias: [
      { find: /^weir$/, replacement: fromRoot("libs/sdk/src/index.ts") },
      { find: /^weir\/testing$/, replacement: fromRoot("libs/sdk/src/testing/index.ts") },
      { find: /^#launcher$/, replacement: fromRoot("test/launcher/index.ts") },
    ],
  },
  test: {
    // No test may find a real cloud identity. One that needs a token points these at its own mock.
    env: {
      METADATA_SERVER_DETECTION: "none",
      GCE_METADATA_HOST: "127.0.0.1:0",
      GOOGLE_APPLICATION_CREDENTIALS: "",
      CLOUDSDK_CONFIG: fromRoot("test/no-gcloud-configuration"),
    },
    // A worker logs each failed try, and many tests fail turns on purpose.
    silent: "passed-only",
    // These only end a test that hangs, and leave a short one room on a machine that is many times slower.
    // A long test has no limit here, and gives up when nothing moves: see test/launcher/progress.ts.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    expect: { poll: { timeout: 60_000, interval: 25 } },
  },
} satisfies ViteUserConfig;

/** A suite that runs apart from `npm test`, against dist/weir.js. */
export function suiteOf(include: string): ViteUserConfig {
  return { ...base, test: { ...base.test, include: [include], globalSetup: "scripts/vitest-setup.ts" } };
}

/** Marks a test file that changes what a whole process shares: its clock, environment, or tracing. */
const CHANGES_PROCESS =
  /useFakeTimers|stubEnv|spyOn\((Date|Math|process|\w+\.prototype)|process\.env\.\w+ =|setGlobal/;

const INCLUDE = ["{cli,examples,libs,scripts,services,test}/**/*.test.ts"];
const APART = [...defaultExclude, "test/{browser,compose,examples,go,load,package,python}/**"];
const isolated = globSync(INCLUDE, { cwd: fromRoot("."), ignore: APART }).filter((file) =>
  CHANGES_PROCESS.test(readFileSync(fromRoot(file), "utf8")),
);

export default defineConfig({
  test: {
    // Loading the source takes longer than most files' tests, so files share a process and its modules where they can.
    projects: [
      {
        ...base,
        test: {
          ...base.test,
          name: "shared",
          include: INCLUDE,
          exclude: [...APART, ...isolated],
          isolate: false,
        },
      },
      { ...base, test: { ...base.test, name: "isolated", include: isolated } },
    ],
    globalSetup: "scripts/vitest-setup.ts",
    silent: base.test.silent,
    // Most tests wait on other processes, so more files than cores can run at once.
    maxWorkers: 4,
  },
});
