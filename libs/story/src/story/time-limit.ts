import { createContext, Script } from "node:vm";

export const OUT_OF_TIME: unique symbol = Symbol("out of time");

// A script's timeout is the one way to interrupt a regular expression. It is no sandbox, and none is needed.
const call = new Script("work()");
const context = createContext({});

/** Runs synchronous `work`, and cuts it off after `ms`. Its `finally` blocks do not run then. */
export function withinTime<T>(ms: number, work: () => T): T | typeof OUT_OF_TIME {
  context.work = work;
  try {
    return call.runInContext(context, { timeout: ms });
  } catch (error) {
    const code = typeof error === "object" && error !== null && "code" in error ? error.code : undefined;
    if (code === "ERR_SCRIPT_EXECUTION_TIMEOUT") return OUT_OF_TIME;
    throw error;
  } finally {
    context.work = undefined;
  }
}
