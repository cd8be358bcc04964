import { suiteOf } from "../../vitest.config.ts";

// Apart from `npm test`, which needs only Node.
export default suiteOf("test/python/*.test.ts");
