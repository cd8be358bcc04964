import { type ProcessOptions, startProcess, type TestProcess } from "./process.ts";

const LAST_WORDS_LENGTH = 1_200;

/** A program that can be killed, frozen and started again, and that remembers all it printed. */
export class Restartable {
  readonly name: string;
  readonly #command: readonly string[];
  readonly #options: ProcessOptions;
  readonly #lives: TestProcess[] = [];
  #current: TestProcess | undefined;
  #retired = false;
  /** How often it ended without being told to. */
  crashes = 0;
  /** The end of what it printed before its last crash. */
  lastWords = "";

  constructor(name: string, command: readonly string[], options: ProcessOptions) {
    this.name = name;
    this.#command = command;
    this.#options = options;
  }

  get running(): boolean {
    return this.#current !== undefined;
  }

  /** Does nothing if it runs already. */
  start(): void {
    if (this.#current || this.#retired) return;
    const life = startProcess(this.#command, this.#options);
    this.#lives.push(life);
    this.#current = life;
    void life.ended.then(() => {
      if (this.#current !== life) return;
      this.#current = undefined;
      this.crashes++;
      this.lastWords = life.output().slice(-LAST_WORDS_LENGTH);
    });
  }

  signal(name: "SIGSTOP" | "SIGCONT"): void {
    this.#current?.signal(name);
  }

  /** Returns the exit code. A process that outlasts `graceMs` is killed, and has none. */
  async end(name: "SIGKILL" | "SIGTERM" = "SIGKILL", graceMs: number = 10_000): Promise<number | null> {
    const life = this.#current;
    this.#current = undefined;
    if (!life) return null;
    const timer = setTimeout(() => life.signal("SIGKILL"), graceMs);
    const { code } = await life.kill(name);
    clearTimeout(timer);
    return code;
  }

  /** Kills it for good, so that a step still under way cannot leave a process behind. */
  async retire(): Promise<void> {
    this.#retired = true;
    await Promise.all([this.end(), ...this.#lives.map((life) => life.kill())]);
  }

  /** One text for each time it was started. */
  outputs(): string[] {
    return this.#lives.map((life) => life.output());
  }
}
