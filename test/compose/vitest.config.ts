import { defineConfig } from "vitest/config";
import root from "../../vitest.config.ts";

// Apart from `npm test`, because each test runs a whole deployment as processes.
export default defineConfig({
  resolve: root.resolve,
  test: {
    include: ["test/compose/*.test.ts"],
    globalSetup: "scripts/vitest-setup.ts",
    env: root.test?.env,
    testTimeout: root.test?.testTimeout,
    expect: root.test?.expect,
  },
});
