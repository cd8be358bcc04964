import { defineConfig } from "vitest/config";
import shared from "../../vitest.config.ts";

// Apart from `npm test`, because these tests need Chromium.
export default defineConfig({
  resolve: shared.resolve,
  test: { ...shared.test, projects: undefined, include: ["test/browser/*.test.ts"], maxWorkers: 2 },
});
