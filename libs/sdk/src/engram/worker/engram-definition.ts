import { WeirError } from "../../weir-error.ts";
import type { DirectiveHandler } from "../control/directive.ts";
import type { EngramHandler } from "../messages/message.ts";
import type { EngramSettings } from "../settings.ts";

/** As a Story's `ref.name`. */
export const ENGRAM_NAME = /^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/;

export interface EngramDefinition extends Partial<EngramSettings> {
  /** It serves each step whose `ref.name` is this. */
  name: string;
  /** Called once for each step. When it returns, the step has ended. */
  run: EngramHandler;
  onDirective?: DirectiveHandler;
}

/** What `weir.serve` takes. */
export interface Engram extends EngramDefinition {
  readonly kind: "engram";
}

/**
 * Defines an engram for `weir.serve`. If `run` throws, it is logged and called again, up to three times, with the messages
 * that it had not finished. After that the step's run fails. If its process dies, another worker calls it afresh.
 *
 * ```ts
 * const echo = engram({
 *   name: "echo",
 *   async run(input, output) {
 *     for await (const message of input) {
 *       await output.send({ audio: message.audio });
 *       message.done();
 *     }
 *   },
 * });
 * await weir.serve([echo]);
 * ```
 */
export function engram(definition: EngramDefinition): Engram {
  const { name, run } = definition;
  if (typeof name !== "string" || !ENGRAM_NAME.test(name)) {
    const rule = 'It must be a ref.name of a Story: lower-case letters, digits, "-" and ".".';
    throw new WeirError("invalid_argument", `The engram's name is ${JSON.stringify(name)}. ${rule}`);
  }
  if (typeof run !== "function")
    throw new WeirError("invalid_argument", `Engram "${name}" needs a \`run\` function.`);
  return { ...definition, kind: "engram" };
}
