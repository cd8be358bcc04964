import { defineConfig } from "vitest/config";
import root from "../../vitest.config.ts";

// Apart from `npm test`, which needs only Node.
export default defineConfig({
  resolve: root.resolve,
  test: {
    include: ["test/python/*.test.ts"],
    globalSetup: "scripts/vitest-setup.ts",
    testTimeout: root.test?.testTimeout,
    expect: root.test?.expect,
  },
});
