import { type CompileOptions, isRoot, ROOTS, type Root } from "../template.ts";
import { type Origin, TemplateError } from "../template-error.ts";
import type { Value } from "../value.ts";
import type { Rendering } from "./rendering.ts";

export type Evaluate = (rendering: Rendering, dot: Value) => Value;

/** What is known while one template compiles: the names in reach, and the roots used so far. */
export class Context {
  readonly origin: Origin;
  readonly deterministic: boolean;
  /** While true, `.` is the scope itself, which is never built unless a template asks for all of it. */
  dotIsScope = true;
  readonly #allowed: readonly Root[];
  readonly #used: Set<Root>;
  readonly #extras: readonly string[];
  /** A variable's position here is its slot in `Rendering.variables`. */
  readonly #variables: string[];

  /** `extras` are further top-level names. Their values take the first slots. */
  constructor(origin: Origin, options: CompileOptions, used: Set<Root>, extras: readonly string[] = []) {
    this.origin = origin;
    this.deterministic = options.deterministic ?? false;
    this.#allowed = options.roots ?? ROOTS;
    this.#used = used;
    this.#extras = extras;
    this.#variables = extras.map((name) => `$${name}`);
  }

  get topLevelNames(): string[] {
    return [...new Set([...this.#allowed, ...this.#extras])];
  }

  topLevel(name: string, at: number): Evaluate {
    const slot = this.#extras.indexOf(name);
    if (slot !== -1) return (rendering) => rendering.variables[slot] ?? null;
    if (!isRoot(name) || !this.#allowed.includes(name)) {
      const known = this.topLevelNames.join(", ") || "nothing";
      throw this.error(`"${name}" is not available here; this template can read ${known}`, at);
    }
    this.#used.add(name);
    return (rendering) => rendering.root(name);
  }

  declare(name: string): number {
    return this.#variables.push(name) - 1;
  }

  slotOf(name: string, at: number): number {
    const slot = this.#variables.lastIndexOf(name);
    if (slot === -1) throw this.error(`${name} is not defined; declare it with ${name} := VALUE`, at);
    return slot;
  }

  /** Compiles a part whose variables end with it. */
  block<T>(rebindsDot: boolean, compile: () => T): T {
    const { dotIsScope } = this;
    const declared = this.#variables.length;
    if (rebindsDot) this.dotIsScope = false;
    const compiled = compile();
    this.dotIsScope = dotIsScope;
    // Slots are retired, not reused, so that a skipped declaration never shows another variable's value.
    this.#variables.fill("", declared);
    return compiled;
  }

  error(reason: string, at: number): TemplateError {
    return new TemplateError(reason, this.origin, at);
  }
}
