import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { findNatsServer } from "@weir/nats-server";
import { vi } from "vitest";
import { type ComposeService, readComposeFile } from "./compose-file.ts";
import { ComposeHost } from "./compose-host.ts";
import { type Ended, ROOT, startProcess, type TestProcess, WEIR } from "./process.ts";

export interface ComposeOptions {
  /** From the repository's root. By default compose.yaml. */
  file?: string;
  /** Arguments to add to a service's command, as an override file would. */
  extraArguments?: Record<string, readonly string[]>;
}

/** The services of a compose file as real processes, each with its command, environment and mounted files. */
export class Compose {
  readonly services: Record<string, ComposeService>;
  readonly host: ComposeHost;
  readonly #directory: string;
  readonly #options: ComposeOptions;
  readonly #processes = new Map<string, TestProcess>();
  readonly #everStarted: { name: string; child: TestProcess }[] = [];
  #removed = false;

  private constructor(services: Record<string, ComposeService>, directory: string, options: ComposeOptions) {
    this.services = services;
    this.host = new ComposeHost(services, directory);
    this.#directory = directory;
    this.#options = options;
  }

  /** Prepares the mounts and starts nothing. End it with `down`. */
  static async create(options: ComposeOptions = {}): Promise<Compose> {
    const file = join(ROOT, options.file ?? "compose.yaml");
    const services = await readComposeFile(file);
    const compose = new Compose(services, await mkdtemp(join(tmpdir(), "weir-compose-")), options);
    for (const name of Object.keys(services)) await compose.host.mount(name, dirname(file));
    return compose;
  }

  /** Starts every service after those it depends on, and waits until all are healthy. */
  async up(): Promise<void> {
    const starts = new Map<string, Promise<void>>();
    const ensure = (name: string): Promise<void> => {
      const needs = Object.keys(this.#service(name).depends_on);
      const start = starts.get(name) ?? Promise.all(needs.map(ensure)).then(() => this.restart(name));
      starts.set(name, start);
      return start;
    };
    await Promise.all(Object.keys(this.services).map(ensure));
  }

  /** Starts a service and does not wait for its health. One that still runs is killed first. */
  async start(name: string): Promise<TestProcess> {
    await this.#processes.get(name)?.kill();
    const { image, command } = this.#service(name);
    const words = [...command, ...(this.#options.extraArguments?.[name] ?? [])];
    // Weir's image has `weir` as its entry point.
    const child = await this.#spawn(name, image ? words : ["weir", ...words]);
    this.#processes.set(name, child);
    return child;
  }

  /** Starts a service and waits until it is healthy or, if it runs only once, has succeeded. */
  async restart(name: string): Promise<void> {
    const child = await this.start(name);
    if (!this.#service(name).healthcheck) {
      if ((await child.ended).code !== 0) throw new Error(`${name} failed:\n${child.output()}`);
      return;
    }
    const url = await this.healthUrl(name);
    const probe = async (): Promise<void> => {
      const healthy = await fetch(url).then(
        (reply) => reply.ok,
        () => false,
      );
      if (!healthy) throw new Error(`${name} is not healthy:\n${child.output()}`);
    };
    await vi.waitFor(probe, { timeout: 120_000, interval: 25 });
  }

  /** Sends a signal that ends the service, and waits until it is gone. */
  kill(name: string, signal: NodeJS.Signals = "SIGKILL"): Promise<Ended> {
    return this.process(name).kill(signal);
  }

  /** The service's latest process, for signals such as SIGSTOP that do not end it. */
  process(name: string): TestProcess {
    const child = this.#processes.get(name);
    if (child) return child;
    throw new Error(`${name} has not been started.`);
  }

  /** Like `docker compose exec`. */
  async exec(name: string, ...command: string[]): Promise<Ended> {
    return (await this.#spawn(name, command)).ended;
  }

  /** The URL that the service's health check asks. */
  healthUrl(name: string): Promise<string> {
    const url = /http:\/\/[\w.:/]+/.exec(this.#service(name).healthcheck?.test.join(" ") ?? "")?.[0];
    if (url) return this.host.translate(name, url);
    throw new Error(`The health check of ${name} names no URL.`);
  }

  /** What every process has printed, the killed ones included. */
  logs(): string {
    return this.#everStarted.map(({ name, child }) => `--- ${name}\n${child.output()}`).join("");
  }

  /** Kills every process and removes the volumes. */
  async down(): Promise<void> {
    this.#removed = true;
    await Promise.all(this.#everStarted.map(({ child }) => child.kill()));
    await this.host.releasePorts();
    await rm(this.#directory, { recursive: true, force: true });
  }

  async #spawn(name: string, [program = "", ...args]: readonly string[]): Promise<TestProcess> {
    const translate = (text: string): Promise<string> => this.host.translate(name, text);
    const command = [...(await locate(program)), ...(await Promise.all(args.map(translate)))];
    const env: Record<string, string> = {};
    for (const [key, value] of Object.entries(this.#service(name).environment))
      env[key] = await translate(value);
    if (this.#removed) throw new Error(`${name} cannot start after down().`);
    const child = startProcess(command, { cwd: this.#directory, env });
    this.#everStarted.push({ name, child });
    return child;
  }

  #service(name: string): ComposeService {
    const service = this.services[name];
    if (service) return service;
    throw new Error(`The compose file has no service "${name}".`);
  }
}

/** This machine's counterpart of a program in one of the images. */
async function locate(program: string): Promise<readonly string[]> {
  if (program === "weir") return WEIR;
  if (program === "node") return [process.execPath];
  if (program === "nats-server") return [(await findNatsServer()).path];
  throw new Error(`The launcher knows no program "${program}".`);
}
