import type { StepAddress } from "@weir/packet";
import { backoffDelay, pause } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import { isPermanent, toWeirError, WeirError } from "../weir-error.ts";
import type { EngramState } from "./engram-state.ts";
import { endedPhase } from "./run-end.ts";
import { Session } from "./session.ts";

/** Opens one session after another, until the engram has settled, the run has ended or there is no hope. */
export async function stayConnected(
  connection: Connection,
  address: StepAddress,
  state: EngramState,
  signal: AbortSignal,
): Promise<void> {
  const {
    reconnectBaseBackoffMs: baseMs,
    reconnectMaxBackoffMs: maxMs,
    reconnectMaxRetries,
  } = state.settings;
  for (let retries = 0; !signal.aborted; retries++) {
    const session = new Session(connection, address, state);
    try {
      return await session.run(signal);
    } catch (thrown) {
      state.endedAs ??= endedPhase(thrown);
      if (state.endedAs !== undefined) {
        if (state.connected) return;
        const problem = `Run "${address.run}" has ended (${state.endedAs}), so step "${address.step}" cannot connect.`;
        throw new WeirError("failed_precondition", problem, { cause: thrown });
      }
      const error = toWeirError(thrown, connection.url);
      if (isPermanent(error)) throw error;
      if (session.handshake.accepted) retries = 0;
      if (retries === reconnectMaxRetries) {
        const problem = `Step "${address.step}" gave up after ${retries} retries: ${error.message}`;
        throw new WeirError(error.code, problem, { cause: error });
      }
    }
    await pause(backoffDelay(retries, { baseMs, maxMs }), signal);
  }
}
