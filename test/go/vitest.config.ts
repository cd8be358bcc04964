import { suiteOf } from "../../vitest.config.ts";

// Apart from `npm test`, which needs only Node.
export default suiteOf("test/go/*.test.ts");
