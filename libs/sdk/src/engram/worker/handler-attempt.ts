import type { Connection } from "../../connection.ts";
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
    const watched =
      <Args extends unknown[]>(own: (...args: Args) => unknown) =>
      async (...args: Args): Promise<unknown> => {
        try {
          return await own(...args);
        } catch (error) {
          thrown.add(error);
          throw error;
        }
      };
    const onDirective = settings.onDirective && watched(settings.onDirective);
    try {
      await runEngram(
        connection,
        { ...settings, onDirective, namespace, run, step, signal },
        watched(handler),
        id,
      );
      return undefined;
    } catch (error) {
      if (thrown.has(error)) return { verb: "threw", error };
      throw error;
    }
  };
}
