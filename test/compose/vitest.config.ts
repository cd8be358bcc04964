import { suiteOf } from "../../vitest.config.ts";

// Apart from `npm test`, because each test runs a whole deployment as processes.
export default suiteOf("test/compose/*.test.ts");
