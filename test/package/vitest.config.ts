import { defineConfig } from "vitest/config";

// Apart from `npm test`, because these tests install from the npm registry.
export default defineConfig({
  test: {
    include: ["test/package/*.test.ts"],
    // An install from git first installs the build tools, perhaps with an empty npm cache.
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
});
