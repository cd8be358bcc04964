import { WeirError } from "../../weir-error.ts";
import { COMMANDS, type ControlMessage } from "./control-wire.ts";
import type { ControlCommand } from "./directive.ts";

/**
 * The start, stop, pause and resume commands that an engram has given and that still apply. A later command
 * replaces the earlier ones that it overrides. The gateway forgets commands when a connection ends, so after
 * a reconnect all that still apply are sent again, in order.
 */
export class ActiveCommands {
  #active: ControlCommand[] = [];
  #unsent: ControlCommand[] = [];

  get hasUnsent(): boolean {
    return this.#unsent.length > 0;
  }

  add(command: ControlCommand): void {
    if (!Object.hasOwn(COMMANDS, command)) {
      const known = Object.keys(COMMANDS).join(", ");
      throw new WeirError("invalid_argument", `"${command}" is not a control command. Use one of ${known}.`);
    }
    this.#active = followedBy(this.#active, command);
    this.#unsent = followedBy(this.#unsent, command);
  }

  /**
   * Called when the handler has returned. If it left its output stopped, the last packets would never be
   * stored and the engram would wait for ever, so this starts the output again.
   */
  releaseOutput(): void {
    if (this.#active.length > 0) this.add("start-upstream");
  }

  /** Queues every active command for a new connection. */
  rewind(): void {
    this.#unsent = [...this.#active];
  }

  takeNext(): ControlMessage | undefined {
    const command = this.#unsent.shift();
    return command && COMMANDS[command];
  }
}

/**
 * Appends `command` and removes the earlier ones that it overrides, so that a list never holds more than
 * three.
 */
function followedBy(earlier: ControlCommand[], command: ControlCommand): ControlCommand[] {
  const [, direction] = command.split("-");
  return [...earlier.filter((each) => direction && !each.endsWith(direction)), command];
}
