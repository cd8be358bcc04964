import { readFile } from "node:fs/promises";
import { parse } from "yaml";
import { z } from "zod";

const serviceSchema = z.object({
  /** Absent for a service that is built from Weir's Dockerfile. */
  image: z.string().optional(),
  command: z.array(z.string()),
  environment: z.record(z.string(), z.string()).default({}),
  /** `SOURCE:TARGET[:ro]`. */
  volumes: z.array(z.string()).default([]),
  ports: z.array(z.string()).default([]),
  restart: z.string(),
  /** Absent for a service that runs once and exits. */
  healthcheck: z.object({ test: z.array(z.string()) }).optional(),
  depends_on: z.record(z.string(), z.unknown()).default({}),
});

export type ComposeService = z.infer<typeof serviceSchema>;

const profilesSchema = z.looseObject({ profiles: z.array(z.string()).optional() });

/** The services that a bare `docker compose up` starts, with each `${NAME:-default}` at its default. */
export async function readComposeFile(path: string): Promise<Record<string, ComposeService>> {
  const text = (await readFile(path, "utf8")).replace(/\$\{\w+:-([^}]*)\}/g, "$1");
  const { services } = z
    .object({ services: z.record(z.string(), profilesSchema) })
    .parse(parse(text, { merge: true }));
  const started = Object.entries(services).filter(([, { profiles }]) => !profiles);
  return Object.fromEntries(started.map(([name, service]) => [name, serviceSchema.parse(service)]));
}
