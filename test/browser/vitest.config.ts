import { base } from "../../vitest.config.ts";

// Apart from `npm test`, because these tests need Chromium.
export default { ...base, test: { ...base.test, include: ["test/browser/*.test.ts"], maxWorkers: 2 } };
