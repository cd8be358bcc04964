import type { StepAddress } from "@weir/packet";
import { pause } from "@weir/tasks";
import type { GatewayClient } from "../../gateway-client.ts";
import { isPermanent, toWeirError, WeirError } from "../../weir-error.ts";
import type { EngramState } from "../engram-state.ts";
import { EngramConnection } from "./engram-connection.ts";
import { RetrySchedule } from "./retry-schedule.ts";
import { endedPhase } from "./run-end.ts";

/**
 * Opens one connection after another, until the engram has settled or the run has ended. Throws on an error
 * that a retry cannot mend, and when the retries are spent.
 */
export async function stayConnected(
  connection: GatewayClient,
  address: StepAddress,
  state: EngramState,
  signal: AbortSignal,
): Promise<void> {
  const schedule = new RetrySchedule(state.settings);
  while (!signal.aborted) {
    const startedAt = performance.now();
    const attempt = new EngramConnection(connection, address, state);
    try {
      return await attempt.run(signal);
    } catch (thrown) {
      state.endedAs ??= endedPhase(thrown);
      if (state.endedAs !== undefined) {
        if (state.connected) return;
        const problem = `Run "${address.run}" has ended (${state.endedAs}), so step "${address.step}" cannot connect.`;
        throw new WeirError("failed_precondition", problem, { cause: thrown });
      }
      const error = toWeirError(thrown, connection.url);
      if (isPermanent(error)) throw error;
      if (attempt.handshake.accepted) schedule.reset();
      const waitMs = schedule.nextWait(performance.now() - startedAt);
      if (waitMs === undefined) {
        const problem = `Step "${address.step}" gave up after ${schedule.retries} retries: ${error.message}`;
        throw new WeirError(error.code, problem, { cause: error });
      }
      await pause(waitMs, signal);
    }
  }
}
