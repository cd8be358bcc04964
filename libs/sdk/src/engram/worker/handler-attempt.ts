import type { Connection } from "../../connection.ts";
import type { EngramHandler } from "../messages/message.ts";
import { runEngram } from "../run-engram.ts";
import type { Engram } from "./engram-definition.ts";
import type { StepAttempt } from "./serve-step.ts";

/** Serves a step by calling an engram's handler, and tells what that throws from a failure of the connection. */
export function handlerAttempt(
  connection: Connection,
  { name: _, run: handler, ...settings }: Engram,
): StepAttempt {
  return async ({ id, step, run: { namespace = "", name: run = "" } = {} }, signal) => {
    const thrown = new Set<unknown>();
    const watched: EngramHandler = async (...args) => {
      try {
        await handler(...args);
      } catch (error) {
        thrown.add(error);
        throw error;
      }
    };
    try {
      await runEngram(connection, { ...settings, namespace, run, step, signal }, watched, id);
      return undefined;
    } catch (error) {
      if (thrown.has(error)) return { verb: "threw", error };
      throw error;
    }
  };
}
