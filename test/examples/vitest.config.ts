import { mergeConfig } from "vitest/config";
import { suiteOf } from "../../vitest.config.ts";

const suite = suiteOf("test/examples/*.test.ts");

// Apart from `npm test`, which needs neither the examples' dependencies nor Debian's speech programs.
export default mergeConfig(suite, {
  test: { globalSetup: ["test/examples/install.ts"], maxWorkers: 3 },
});
