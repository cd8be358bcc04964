import { suiteOf } from "../../vitest.config.ts";

// Apart from `npm test`, because each test keeps two cores busy for most of a minute.
export default suiteOf("test/load/*.test.ts");
