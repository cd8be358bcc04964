export const LOOPBACK = "127.0.0.1";

/**
 * Leaves the disk itself as the only limit. By default NATS fixes one from the space that is free when it starts, and
 * then refuses writes on a disk that has room: one that its own data had half filled, or that was freed since.
 */
const NO_STORE_LIMIT = "1024TB";

/** Passwords by NATS user: the services, and clients that may only publish signals. */
export interface Passwords {
  readonly weir: string;
  readonly publisher: string;
}

/** `always` syncs each write before its ack. `relaxed` can lose two minutes of acks in a power cut. */
export type SyncMode = "always" | "relaxed";

export interface NatsConfig {
  /** Holds the server's configuration, lock and streams. Created if missing. */
  readonly directory: string;
  /** 0 picks a free port. */
  readonly port: number;
  readonly passwords: Passwords;
  /** The only subjects that the user `publisher` may publish to. Wildcards are allowed. */
  readonly publisherSubjects: readonly string[];
  /** The default is `always`. */
  readonly sync?: SyncMode;
}

/** A user that may use only the subjects listed. */
export interface NatsUser {
  readonly name: string;
  readonly password: string;
  readonly publish: readonly string[];
  readonly subscribe: readonly string[];
}

/** The `authorization` block of a nats-server configuration. */
export function renderAuthorization(
  passwords: Passwords,
  publisherSubjects: readonly string[],
  others: readonly NatsUser[] = [],
): string {
  const publisher = {
    name: "publisher",
    password: passwords.publisher,
    publish: publisherSubjects,
    subscribe: ["_INBOX.>"],
  };
  return `authorization {
  users: [
    { user: "weir", password: ${quotePassword(passwords.weir)} }
${[publisher, ...others].map(renderUser).join("\n")}
  ]
}
`;
}

/** For a `cluster` block: the login that every node demands of the others, and where they are. */
export function renderRoutes(password: string, addresses: readonly string[]): string {
  const urls = addresses.map((address) => quote(`nats://route:${encodeURIComponent(password)}@${address}`));
  return `authorization { user: "route", password: ${quotePassword(password)} }\nroutes: [${urls.join(", ")}]\n`;
}

function renderUser({ name, password, publish, subscribe }: NatsUser): string {
  const allow = (subjects: readonly string[]): string => {
    // NATS reads an empty allow list as "everything".
    if (subjects.length === 0) throw new Error(`The NATS user ${name} must have at least one subject.`);
    return `{ allow: [\n${subjects.map((subject) => `          ${quote(subject)}\n`).join("")}        ] }`;
  };
  return `    {
      user: ${quote(name)}
      password: ${quotePassword(password)}
      permissions {
        publish ${allow(publish)}
        subscribe ${allow(subscribe)}
      }
    }`;
}

function quotePassword(password: string): string {
  // NATS reads an empty password as "none needed".
  if (!password) throw new Error("A NATS password must not be empty.");
  return quote(password);
}

export function renderConfig(config: NatsConfig): string {
  if (!Number.isInteger(config.port) || config.port < 0 || config.port > 65_535) {
    throw new Error(`${config.port} is not a port. Give --nats-port a whole number from 0 to 65535.`);
  }
  // NATS reads port 0 as its default port, and -1 as a free one.
  return `# Weir rewrites this file at every start.
server_name: "weir"
host: ${quote(LOOPBACK)}
port: ${config.port === 0 ? -1 : config.port}
jetstream {
  store_dir: ${quote(config.directory)}
  max_file_store: ${NO_STORE_LIMIT}
  sync_interval: ${config.sync === "relaxed" ? '"2m"' : "always"}
}
${renderAuthorization(config.passwords, config.publisherSubjects)}`;
}

function quote(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}
