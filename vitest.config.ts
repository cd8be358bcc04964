import { fileURLToPath } from "node:url";
import { defaultExclude, defineConfig } from "vitest/config";

const fromRoot = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^weir$/, replacement: fromRoot("libs/sdk/src/index.ts") },
      { find: /^weir\/testing$/, replacement: fromRoot("libs/sdk/src/testing/index.ts") },
      { find: /^#launcher$/, replacement: fromRoot("test/launcher/index.ts") },
    ],
  },
  test: {
    projects: [
      { extends: true, test: { name: "unit", include: ["{libs,scripts,services}/**/*.test.ts"] } },
      {
        extends: true,
        test: {
          name: "system",
          include: ["{cli,examples,test}/**/*.test.ts"],
          exclude: [...defaultExclude, "test/{browser,compose,package,python}/**"],
          // Runs only when one of this project's files is among those chosen.
          globalSetup: "scripts/vitest-setup.ts",
        },
      },
    ],
    // No test may find a real cloud identity. One that needs a token points these at its own mock.
    env: {
      METADATA_SERVER_DETECTION: "none",
      GCE_METADATA_HOST: "127.0.0.1:0",
      GOOGLE_APPLICATION_CREDENTIALS: "",
      CLOUDSDK_CONFIG: fromRoot("test/no-gcloud-configuration"),
    },
    // Most tests wait on other processes, so more files than cores can run at once.
    maxWorkers: 3,
    // These only end a test that hangs, and leave a short one room on a machine that is many times slower.
    // A long test has no limit here, and gives up when nothing moves: see test/launcher/progress.ts.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    expect: { poll: { timeout: 60_000, interval: 25 } },
  },
});
