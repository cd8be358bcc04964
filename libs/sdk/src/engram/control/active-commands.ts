import { WeirError } from "../../weir-error.ts";
import { COMMANDS, type ControlMessage } from "./control-wire.ts";
import type { ControlCommand } from "./directive.ts";

/** The commands in force. The gateway forgets them with the connection, so each new one is told again. */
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

  /** Output that is held back would never be stored, and the engram would never end. */
  releaseOutput(): void {
    if (this.#active.length > 0) this.add("start-upstream");
  }

  rewind(): void {
    this.#unsent = [...this.#active];
  }

  takeNext(): ControlMessage | undefined {
    const command = this.#unsent.shift();
    return command && COMMANDS[command];
  }
}

/** Leaves out what `command` overrides, so that a list never holds more than three. */
function followedBy(earlier: ControlCommand[], command: ControlCommand): ControlCommand[] {
  const [, direction] = command.split("-");
  return [...earlier.filter((each) => direction && !each.endsWith(direction)), command];
}
