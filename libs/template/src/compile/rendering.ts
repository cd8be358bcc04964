import { checkNesting, MAX_OUTPUT_BYTES, MAX_RENDER_MS, MAX_STEPS, outputTooLong } from "../limits.ts";
import type { Root, Scope } from "../template.ts";
import { Struct, type Value } from "../value.ts";

/** Reading the clock costs more than a simple condition does, so short renders never read it. */
const STEPS_PER_CHECK = 256;

/** One step's worth of text, and what each item of a list or object adds to a value's size. */
const BYTES_PER_STEP = 16;

/** The state of one render: its variables, its output and what is left of its limits. */
export class Rendering {
  readonly variables: Value[] = [];
  output = "";
  readonly #scope: Scope;
  #inputs: Value | undefined;
  #steps: Value | undefined;
  #packet: Value | undefined;
  #spent = 0;
  #nextCheck = STEPS_PER_CHECK;
  #deadline: number | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** An absent root reads as an empty object, so `default` works on a run without inputs. */
  root(name: Root): Value {
    if (name === "packet") {
      this.#packet ??= this.#scope.packet ?? {};
      return this.#packet;
    }
    if (name === "steps") {
      this.#steps ??= this.#scope.steps ?? {};
      return this.#steps;
    }
    this.#inputs ??= this.#scope.inputs ?? {};
    return this.#inputs;
  }

  write(text: string): void {
    if (this.output.length + text.length > MAX_OUTPUT_BYTES) throw outputTooLong();
    this.output += text;
  }

  spend(steps: number): void {
    this.#spent += steps;
    if (this.#spent < this.#nextCheck) return;
    if (this.#spent > MAX_STEPS) throw new Error(`the template takes more than ${MAX_STEPS} steps`);
    const { user, system } = process.cpuUsage();
    const now = (user + system) / 1000;
    this.#deadline ??= now + MAX_RENDER_MS;
    if (now > this.#deadline) throw new Error(`the template takes more than ${MAX_RENDER_MS} ms`);
    this.#nextCheck = this.#spent + STEPS_PER_CHECK;
  }

  /**
   * Charges for going through a value, and returns its size. A part held twice counts twice,
   * so a list that doubles by holding itself is stopped before anything prints it.
   */
  weigh(value: Value, depth = 0): number {
    if (typeof value === "string") {
      this.spend(1 + Math.floor(value.length / BYTES_PER_STEP));
      return value.length;
    }
    this.spend(1);
    if (typeof value !== "object" || value === null || value instanceof Struct) return 0;
    checkNesting(depth);
    let size = 0;
    for (const part of Array.isArray(value) ? value : Object.entries(value).flat()) {
      size += BYTES_PER_STEP + this.weigh(part, depth + 1);
    }
    return size;
  }
}
