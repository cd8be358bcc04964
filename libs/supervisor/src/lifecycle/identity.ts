import { basename } from "node:path";

export interface Identity {
  id: string;
  name: string;
  /** `AGENT_NAME` and the other variables that describe the agent. */
  metadata: Record<string, string>;
}

export interface IdentitySources {
  id: string;
  /** Chosen by whoever starts the agent. */
  name?: string;
  /** What the agent's files say. */
  declared: { name?: string; harness?: string; harnessConfig?: string; image?: string };
  /** The name of the directory that holds the last file. */
  template: string;
  directory: string;
  hostname: string;
  env: Readonly<Record<string, string | undefined>>;
}

/** Scion's `SCION_*` variables count where they are set, so an agent keeps its names inside a Scion container. */
export function identify({ id, declared, ...given }: IdentitySources): Identity {
  // Under another supervisor they name the outer agent, whose registrations this one must not take over.
  const env = given.env.WEIR_AGENT_SOCKET ? {} : given.env;
  const template = env.SCION_TEMPLATE_NAME || declared.name || given.template;
  const name = given.name || env.SCION_AGENT_NAME || template || "agent";
  const grove = env.SCION_GROVE || basename(given.directory);
  const metadata = {
    AGENT_ID: env.SCION_AGENT_ID || id,
    AGENT_NAME: name,
    AGENT_SLUG: (!given.name && env.SCION_AGENT_SLUG) || slugOf(name) || id,
    TEMPLATE_NAME: template,
    HARNESS_NAME: env.SCION_HARNESS || declared.harness || "",
    HARNESS_CONFIG: declared.harnessConfig ?? "",
    GROVE_NAME: grove,
    GROVE_ID: env.SCION_GROVE_ID || slugOf(grove),
    GROVE_PATH: given.directory,
    CONTAINER_ID: env.CONTAINER_ID || given.hostname,
    IMAGE: declared.image ?? "",
  };
  return { id, name, metadata };
}

function slugOf(name: string): string {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  return plain
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 63)
    .replace(/^-|-$/g, "");
}
