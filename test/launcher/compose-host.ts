import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ComposeService } from "./compose-file.ts";
import { type ReservedPort, reservePort } from "./port.ts";

const OWN_ADDRESSES = ["0.0.0.0", "127.0.0.1"];

/**
 * Stands in for Docker's networks and mounts: each port of each service becomes a free loopback port, and
 * each mount a path under one directory.
 */
export class ComposeHost {
  readonly #services: Record<string, ComposeService>;
  readonly #directory: string;
  readonly #ports = new Map<string, Promise<ReservedPort>>();

  constructor(services: Record<string, ComposeService>, directory: string) {
    this.#services = services;
    this.#directory = directory;
  }

  /** Where a service's port is on this machine, as HOST:PORT. */
  async address(name: string, port: number): Promise<string> {
    const key = `${name}:${port}`;
    const reserved = this.#ports.get(key) ?? reservePort();
    this.#ports.set(key, reserved);
    return `127.0.0.1:${(await reserved).port}`;
  }

  /** Rewrites the addresses and mounted paths in a text that the service `name` reads. */
  async translate(name: string, text: string): Promise<string> {
    const addresses = /([\w.-]+):(\d+)/g;
    const mapped = new Map<string, string>();
    for (const [address, host = "", port] of text.matchAll(addresses)) {
      const owner = OWN_ADDRESSES.includes(host) ? name : host;
      if (owner in this.#services) mapped.set(address, await this.address(owner, Number(port)));
    }
    const targets = this.#mounts(name).map(({ target }) => target);
    return text
      .replace(addresses, (address) => mapped.get(address) ?? address)
      .replace(/(?<=^|[\s"=])\/[\w./-]+/g, (path) =>
        targets.some((target) => `${path}/`.startsWith(`${target}/`))
          ? join(this.#directory, name, path)
          : path,
      );
  }

  /** Links the service's volumes into place, and copies the files it mounts from `project`, translated. */
  async mount(name: string, project: string): Promise<void> {
    for (const { source, target } of this.#mounts(name)) {
      const path = join(this.#directory, name, target);
      await mkdir(dirname(path), { recursive: true });
      if (source.startsWith(".")) {
        await writeFile(path, await this.translate(name, await readFile(join(project, source), "utf8")));
      } else {
        await mkdir(this.volume(source), { recursive: true });
        await symlink(this.volume(source), path);
      }
    }
  }

  volume(name: string): string {
    return join(this.#directory, "volumes", name);
  }

  async releasePorts(): Promise<void> {
    for (const reserved of this.#ports.values()) await (await reserved).release();
  }

  #mounts(name: string): { source: string; target: string }[] {
    return (this.#services[name]?.volumes ?? []).map((volume) => {
      const [source = "", target = ""] = volume.split(":");
      return { source, target };
    });
  }
}
